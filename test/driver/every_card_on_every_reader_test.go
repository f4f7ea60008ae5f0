package driver

import (
	"testing"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
)

// runMemory inserts a card, and tries every command of a command set on it.
func (b *testbed) runMemory(card *virtual.Card, dialect rig.Dialect) {
	b.t.Helper()
	t := rig.Labelled(b.t, card.Name+", "+dialect.Name)
	b.load(card)
	rig.Check(t, b.connect())
	(&rig.Session{T: t, Conn: b, Reader: b.reader, Card: card, ATR: b.atr, Dialect: dialect}).Run()
}

// test/pcscd tests every card on every reader, with data on the cards. This test uses blank cards, from which the driver
// can learn less.
func TestBlankCards(t *testing.T) {
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		b := open(t, rig.Reader(t, reader), nil)
		for _, card := range rig.MemoryCards() {
			b.runMemory(rig.Card(t, card), rig.Dialects[1])
		}
	})
}
