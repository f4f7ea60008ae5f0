package twice_test

import (
	"errors"
	"fmt"
	"testing"

	"ifdmct/internal/twice"
)

func TestRead(t *testing.T) {
	errOpen := errors.New("open")
	for _, c := range []struct {
		reads   string // one byte each
		contact error
		want    string
	}{
		{reads: "AA", want: "rr 41 <nil>"},
		{reads: "XAA", want: "rrr 41 <nil>"},
		{reads: "AXA", want: "rrr 41 <nil>"},
		{reads: "ABCD", want: "rrrr  " + twice.ErrUnsteady.Error()},
		{reads: "\xFF\xFF", want: "rcr FF <nil>"},
		{reads: "\xFF\xFF", contact: errOpen, want: "rc  open"},
		{reads: "A\xFF\xFF", contact: errOpen, want: "rrc  open"},
	} {
		calls, left := "", []byte(c.reads)
		data, err := twice.Read(func() ([]byte, error) {
			next := left[:1]
			calls, left = calls+"r", left[1:]
			return next, nil
		}, func() error {
			calls += "c"
			return c.contact
		})
		if got := fmt.Sprintf("%s %X %v", calls, data, err); got != c.want {
			t.Errorf("%q: got %q, want %q", c.reads, got, c.want)
		}
	}
}
