package driver

import (
	"testing"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
)

func (b *bench) runMemory(t *testing.T, card *virtual.Card, dialect rig.Dialect) {
	b.t = t
	b.load(card)
	rig.Check(t, b.connect())
	(&rig.Session{T: t, Conn: b, Reader: b.reader, Card: card, ATR: b.atr, Dialect: dialect}).Run()
}

// The pcscd lane runs the whole matrix on cards with data. Blank ones show less of themselves.
func TestBlankCards(t *testing.T) {
	each(t, rig.Families, func(t *testing.T, reader string) {
		b := open(t, rig.Reader(t, reader), nil)
		for _, card := range rig.MemoryCards() {
			t.Run(card, func(t *testing.T) { b.runMemory(t, rig.Card(t, card), rig.Dialects[1]) })
		}
	})
}
