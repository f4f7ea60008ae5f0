package layout

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"ifdmct/internal/testing/rig"
)

func TestEveryTestThatTheSafetyPageNamesExists(t *testing.T) {
	page := rig.ReadFile(t, filepath.Join(rig.Root, "docs/safety.md"))
	names := regexp.MustCompile("`(Test\\w+)`").FindAllSubmatch(page, -1)
	if len(names) == 0 {
		t.Fatal("the page names no test")
	}
	for _, name := range names {
		grep := exec.Command("grep", "-rqs", "--include=*_test.go", "^func "+string(name[1])+"(", "cgo", "client", "cmd", "internal", "protocols", "reader", "test")
		if grep.Dir = rig.Root; grep.Run() != nil {
			t.Errorf("there is no %s", name[1])
		}
	}
}
