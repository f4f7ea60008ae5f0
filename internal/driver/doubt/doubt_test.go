package doubt_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/virtual"
)

func TestTableIsWholeAndDocumented(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/readers.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, d := range doubt.Table {
		row := fmt.Sprintf("| `%s` | %s |", d.Name, d.OtherWay)
		if d.Evidence == "" || len(d.Readers) == 0 || !strings.Contains(string(manual), row) {
			t.Errorf("%+v lacks evidence, readers, or its row in the manual", d)
		}
		for _, reader := range d.Readers {
			if _, err := virtual.FindModel(reader); err != nil {
				t.Errorf("%s: %v", d.Name, err)
			}
		}
	}
}
