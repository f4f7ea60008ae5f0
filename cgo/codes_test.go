package main

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"ifdmct/ifdhandler"
)

func TestRun(t *testing.T) {
	failing := func(err error) func() error { return func() error { return fmt.Errorf("wrapped: %w", err) } }
	for name, c := range map[string]struct {
		f      func() error
		want   code
		logged string
	}{
		"success":         {func() error { return nil }, success, ""},
		"nil dereference": {func() error { var h *ifdhandler.Handler; return h.Close(0) }, powerActionFailed, "internal error"},
		"no card":         {failing(ifdhandler.ErrNoCard), cardAbsent, ""},
		"unplugged":       {failing(ifdhandler.ErrGone), cardAbsent, ""},
		"a keyboard":      {failing(ifdhandler.ErrNotReader), noSuchDevice, ""},
		"protocol":        {failing(ifdhandler.ErrProtocol), protocolNotSupported, "wrapped"},
		"anything else":   {failing(errors.New("odd")), powerActionFailed, "wrapped: odd"},
	} {
		var log []string
		got := run(powerActionFailed, func(err error) { log = append(log, err.Error()) }, c.f)
		if got != c.want || len(log) != min(len(c.logged), 1) || !strings.Contains(strings.Join(log, ""), c.logged) {
			t.Errorf("%s: code %d, log %.80q", name, got, log)
		}
	}
}
