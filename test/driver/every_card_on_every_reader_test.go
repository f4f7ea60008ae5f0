package driver

import (
	"testing"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
)

// runMemory loads a card, and takes it through all that the command set can do.
func (b *bench) runMemory(card *virtual.Card, dialect rig.Dialect) {
	b.t.Helper()
	t := rig.Labelled(b.t, card.Name+", "+dialect.Name)
	b.load(card)
	rig.Check(t, b.connect())
	(&rig.Session{T: t, Conn: b, Reader: b.reader, Card: card, ATR: b.atr, Dialect: dialect}).Run()
}

// test/pcscd runs the whole matrix on cards with data. Blank ones show less of themselves.
func TestBlankCards(t *testing.T) {
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		b := open(t, rig.Reader(t, reader), nil)
		for _, card := range rig.MemoryCards() {
			b.runMemory(rig.Card(t, card), rig.Dialects[1])
		}
	})
}
