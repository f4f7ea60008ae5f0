package address

import (
	"fmt"
	"strings"
	"testing"
)

func TestParseRanges(t *testing.T) {
	for text, want := range map[string]string{
		"": "[]", "8": "[0x08]", "0x08-0x0B, 20": "[0x08-0x0B 0x14]", "0 - 0x1F;32..33": "[0x00-0x1F 0x20-0x21]",
		"0x10-20": "both with 0x", "9-8": "ends before", "010-020": "leading zeros", "8-": "no range", "Aug-11": "no range",
	} {
		spans, err := ParseRanges(text)
		if got := fmt.Sprint(spans, err); !strings.Contains(got, want) {
			t.Errorf("%q: %s, want %s", text, got, want)
		}
	}
}
