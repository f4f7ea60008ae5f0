// Package change finds the bytes that a write has to program, and checks the result.
package change

import (
	"bytes"
	"fmt"

	"ifdmct/internal/twice"
	"ifdmct/protocols/internal/refusal"
)

// Run is a stretch of bytes at an address.
type Run struct {
	Address int
	Data    []byte
}

// End returns the address after the run.
func (r Run) End() int { return r.Address + len(r.Data) }

// Split returns the first n bytes, and the rest.
func (r Run) Split(n int) (first, rest Run) {
	return Run{Address: r.Address, Data: r.Data[:n]}, Run{Address: r.Address + n, Data: r.Data[n:]}
}

// Differences returns the stretches of the run that differ from old.
func (r Run) Differences(old []byte) []Run {
	var runs []Run
	for i := 0; i < len(r.Data); i++ {
		start := i
		for i < len(r.Data) && old[i] != r.Data[i] {
			i++
		}
		if i > start {
			runs = append(runs, Run{Address: r.Address + start, Data: r.Data[start:i]})
		}
	}
	return runs
}

// Reader reads n bytes of a card.
type Reader func(address, n int) ([]byte, error)

// ReadBack checks that the card holds the run. One read is enough if it returns exactly that data, unless the data is
// all FF, which a broken contact would give too. Otherwise it uses twiceOver, which reads until two reads agree.
func (r Run) ReadBack(once, twiceOver Reader) error {
	if !twice.Silent(r.Data) {
		if now, err := once(r.Address, len(r.Data)); err != nil || bytes.Equal(now, r.Data) {
			return err
		}
	}
	now, err := twiceOver(r.Address, len(r.Data))
	if err == nil && !bytes.Equal(now, r.Data) {
		return fmt.Errorf("%w: byte %d", refusal.ErrNotWritten, r.Differences(now)[0].Address)
	}
	return err
}
