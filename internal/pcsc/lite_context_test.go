package pcsc

import (
	"errors"
	"testing"
)

type fakeContext struct{ released *int }

func (c fakeContext) Release() error {
	*c.released++
	return nil
}

func TestRetriesOnANewContext(t *testing.T) {
	for _, c := range []struct {
		results []error
		want    error
	}{
		{results: []error{nil}},
		{results: []error{Error(0x8010001F), Error(0x80100009), nil}},
		{results: []error{Error(0x80100009), Error(0x80100009), Error(0x80100009)}, want: Error(0x80100009)},
		{results: []error{ErrTimeout}, want: ErrTimeout},
	} {
		calls, released := 0, 0
		context := fakeContext{released: &released}
		err := withRetries(context, func() (fakeContext, error) { return context, nil }, func(fakeContext) error {
			calls++
			return c.results[calls-1]
		})
		if !errors.Is(err, c.want) || calls != len(c.results) || released != calls-1 {
			t.Errorf("%v: %v after %d calls, with %d contexts released", c.results, err, calls, released)
		}
	}
}
