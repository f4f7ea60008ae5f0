package editor

import (
	"bytes"
	"slices"
	"strings"

	"ifdmct/client"
)

// Kind is a set of things that a byte is.
type Kind uint8

// The kinds. Where a byte is of several, the last one is shown.
const (
	Application Kind = 1 << iota
	Directory
	Header
	Secret // an error counter or code
	Protected
	changed
	unsure // an unfinished write may have changed it
	due    // to be written even if it is not changed, since an unfinished write was to cover it
)

type marker struct {
	kind   Kind
	symbol byte
	colour string // an ANSI graphic rendition
	name   string
}

var markers = []marker{
	{kind: Header, symbol: '^', colour: "33", name: "header"},
	{kind: Directory, symbol: '=', colour: "36", name: "DIR"},
	{kind: Application, symbol: '+', colour: "34", name: "application"},
	{kind: Secret, symbol: '$', colour: "35", name: "counter, code"},
	{kind: Protected, symbol: '#', colour: "31", name: "protected"},
	{kind: changed, symbol: '*', colour: "1;32", name: "changed"},
	{kind: unsure, symbol: '?', colour: "1;31", name: "unsure"},
}

func (k Kind) marker() marker {
	shown := marker{symbol: ' '}
	for _, m := range markers {
		if k&m.kind != 0 && m.kind > shown.kind {
			shown = m
		}
	}
	return shown
}

func (k Kind) String() string {
	var names []string
	for _, m := range markers {
		if k&m.kind != 0 {
			names = append(names, m.name)
		}
	}
	return strings.Join(names, ", ")
}

// Snapshot is a card as it was read.
type Snapshot struct {
	Type   string
	Memory []byte
	Kinds  []Kind // one for each byte
	Start  int    // of its user data
}

// edit is a byte's value before a change.
type edit struct {
	address int
	value   byte
}

// buffer is a snapshot with edits.
type buffer struct {
	Snapshot
	data    []byte
	history [][]edit
}

func newBuffer(s Snapshot) buffer {
	s.Kinds = slices.Clone(s.Kinds)
	return buffer{Snapshot: s, data: slices.Clone(s.Memory)}
}

func (b *buffer) mark(spans []client.Span, kind Kind) {
	for _, s := range spans {
		for address := s.Offset; address < s.End(); address++ {
			b.Kinds[address] |= kind
		}
	}
}

func (b *buffer) kind(address int) Kind {
	if b.data[address] != b.Memory[address] {
		return b.Kinds[address] | changed
	}
	return b.Kinds[address]
}

// set changes a byte. With joined, one undo takes it back together with the change before.
func (b *buffer) set(address int, value byte, joined bool) {
	if !joined || len(b.history) == 0 {
		b.history = append(b.history, nil)
	}
	last := &b.history[len(b.history)-1]
	*last = append(*last, edit{address: address, value: b.data[address]})
	b.data[address] = value
}

// undo returns the first address that it has changed back.
func (b *buffer) undo() (address int, ok bool) {
	if len(b.history) == 0 {
		return 0, false
	}
	edits := b.history[len(b.history)-1]
	b.history = b.history[:len(b.history)-1]
	for _, e := range slices.Backward(edits) {
		b.data[e.address] = e.value
	}
	return edits[0].address, true
}

// spans returns the bytes that are of any of some kinds.
func (b *buffer) spans(kinds Kind) []client.Span {
	return client.Span{Length: len(b.data)}.Where(func(address int) bool { return b.kind(address)&kinds != 0 })
}

func (b *buffer) count(kinds Kind) (n int) {
	for _, s := range b.spans(kinds) {
		n += s.Length
	}
	return n
}

// edits returns what must be written for the card to hold what the screen shows.
func (b *buffer) edits() (content []client.Segment) {
	for _, s := range b.spans(changed | due) {
		content = append(content, client.Segment{Offset: s.Offset, Data: slices.Clone(b.data[s.Offset:s.End()])})
	}
	return content
}

// find searches from an address on, and then from the start. It returns -1 if there is no match.
func (b *buffer) find(pattern []byte, from int) int {
	if i := bytes.Index(b.data[from:], pattern); i >= 0 {
		return from + i
	}
	return bytes.Index(b.data, pattern)
}
