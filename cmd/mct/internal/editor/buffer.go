package editor

import (
	"bytes"
	"slices"
	"strings"

	"ifdmct/client"
)

// Kind is a set of flags that say what a byte belongs to, and what state it is in.
type Kind uint8

// The kinds. If a byte has several, the screen marks it with the one that comes last here.
const (
	Application Kind = 1 << iota
	Directory
	Header
	Secret // an error counter or code
	Protected
	changed
	unsure // an unfinished write may have changed it
	due    // part of an unfinished write, so the next write includes it even if it is not edited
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
	Start  int    // the address at which the user data starts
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

// set changes a byte. If joined is true, this change and the previous one are undone together.
func (b *buffer) set(address int, value byte, joined bool) {
	if !joined || len(b.history) == 0 {
		b.history = append(b.history, nil)
	}
	last := &b.history[len(b.history)-1]
	*last = append(*last, edit{address: address, value: b.data[address]})
	b.data[address] = value
}

// undo takes back the last group of changes, and returns the address of its first byte.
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

// spans returns the bytes that have at least one of the given kinds.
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
