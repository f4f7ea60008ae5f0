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
		"success":         {f: func() error { return nil }, want: success, logged: ""},
		"nil dereference": {f: func() error { var h *ifdhandler.Handler; return h.Close(0) }, want: powerActionFailed, logged: "internal error"},
		"no card":         {f: failing(ifdhandler.ErrNoCard), want: cardAbsent, logged: ""},
		"unplugged":       {f: failing(ifdhandler.ErrGone), want: cardAbsent, logged: ""},
		"a keyboard":      {f: failing(ifdhandler.ErrNotReader), want: noSuchDevice, logged: ""},
		"protocol":        {f: failing(ifdhandler.ErrProtocol), want: protocolNotSupported, logged: "wrapped"},
		"anything else":   {f: failing(errors.New("odd")), want: powerActionFailed, logged: "wrapped: odd"},
	} {
		var log []string
		got := run(powerActionFailed, func(err error) { log = append(log, err.Error()) }, c.f)
		if got != c.want || len(log) != min(len(c.logged), 1) || !strings.Contains(strings.Join(log, ""), c.logged) {
			t.Errorf("%s: code %d, log %.80q", name, got, log)
		}
	}
}
