package twice_test

import (
	"errors"
	"fmt"
	"testing"

	"ifdmct/internal/twice"
)

func TestRead(t *testing.T) {
	errBroken := errors.New("broken")
	for _, c := range []struct {
		reads   string // what the reads return, one byte each
		contact error  // what the check of the contact returns
		want    string // the calls (r for a read, c for a check), the data and the error
	}{
		{reads: "AA", want: "rr 41 <nil>"},
		{reads: "XAA", want: "rrr 41 <nil>"},
		{reads: "AXA", want: "rrr 41 <nil>"},
		{reads: "ABCD", want: "rrrr  " + twice.ErrUnsteady.Error()},
		{reads: "\xFF\xFF", want: "rcr FF <nil>"},
		{reads: "\xFF\xFF", contact: errBroken, want: "rc  broken"},
		{reads: "A\xFF\xFF", contact: errBroken, want: "rrc  broken"},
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
