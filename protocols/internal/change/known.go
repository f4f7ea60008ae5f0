package change

import "slices"

// Known is a partial copy of a card's memory, indexed by address.
type Known []knownByte

type knownByte struct {
	value   byte
	isKnown bool
}

// Note records the bytes of a run.
func (k *Known) Note(r Run) {
	if missing := r.End() - len(*k); missing > 0 {
		*k = append(*k, make(Known, missing)...)
	}
	for i, value := range r.Data {
		(*k)[r.Address+i] = knownByte{value: value, isKnown: true}
	}
}

func (k Known) part(address, n int) Known { return k[min(address, len(k)):min(address+n, len(k))] }

// Forget marks n bytes from address as unknown.
func (k Known) Forget(address, n int) { clear(k.part(address, n)) }

// Get returns n bytes from address, or nil if any of them is unknown.
func (k Known) Get(address, n int) []byte {
	part := k.part(address, n)
	if len(part) < n || slices.ContainsFunc(part, func(b knownByte) bool { return !b.isKnown }) {
		return nil
	}
	values := make([]byte, n)
	for i, b := range part {
		values[i] = b.value
	}
	return values
}
