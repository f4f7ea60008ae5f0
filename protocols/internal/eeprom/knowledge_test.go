package eeprom

import (
	"fmt"
	"testing"
)

func TestEvidenceOnlyNarrows(t *testing.T) {
	var c Chip
	c.startAfresh()
	e := &c.evidence
	for _, step := range []struct {
		learn func()
		want  string
	}{
		{func() {}, "width 0, narrow 128 2048, proven false"},
		{func() { e.atMost(narrow, 512) }, "width 0, narrow 128 512, proven false"},
		{func() { e.atMost(narrow, 1024); e.atLeast(narrow, 64) }, "width 0, narrow 128 512, proven false"},
		{func() { e.atLeast(narrow, 512) }, "width 0, narrow 512 512, proven false"}, // a wide chip is still possible
		{func() { c.proveWidth(narrow) }, "width 1, narrow 512 512, proven true"},
		{func() { e.atLeast(narrow, 2048); e.atMost(narrow, 128) }, "width 1, narrow 512 512, proven true"},
	} {
		step.learn()
		smallest, largest := e.sizes(narrow)
		if got := fmt.Sprintf("width %d, narrow %d %d, proven %t", e.width(), smallest, largest, e.isProven()); got != step.want {
			t.Fatalf("got %s, want %s", got, step.want)
		}
	}
}
