package driver

import (
	"testing"
	"time"

	"pgregory.net/rapid"

	"ifdmct/ifdhandler"
	"ifdmct/internal/testing/mistakes"
	"ifdmct/internal/testing/rig"
)

// This test checks single APDUs. test/pcscd applies the same rules to whole connections, and to the tool.
func TestNoAPDUOrFaultHarmsACard(t *testing.T) {
	for _, reader := range rig.Families {
		t.Run(reader, func(t *testing.T) {
			t.Parallel()
			rapid.Check(t, func(t *rapid.T) {
				rapid.SyncTest(t, func(t *rapid.T) { makeMistakes(t, reader) })
			})
		})
	}
}

func makeMistakes(t *rapid.T, reader string) {
	card := mistakes.DrawCard(t)
	b := connected(t, reader, card)
	judge := mistakes.NewJudge(t, b.reader, card)
	for range rapid.IntRange(1, 16).Draw(t, "steps") {
		for _, command := range judge.DrawCommands(t) {
			if !drawFault(t, b) {
				judge.DrawWrongBit(t)
				judge.DrawBrokenContact(t)
			}
			_ = judge.Send(b, command) // a fault may fail it
			if b.endFaults() && !b.revive(judge) {
				return
			}
		}
		if rapid.IntRange(0, 15).Draw(t, "reset") == 15 && !b.revive(judge) {
			return
		}
	}
}

// endFaults cancels the faults that have not happened yet. It reports whether the card must be inserted again, because it has been
// pulled or its contact is broken.
func (b *testbed) endFaults() bool {
	b.reader.Disarm()
	b.reader.Do(func() { b.reader.Socket(0).PullAfter(time.Hour) })
	return locked(b.reader, func() bool {
		card := b.reader.Socket(0).Card()
		return card == nil || card.Contact.IsOpen()
	})
}

// revive puts the card back if it is out, and resets it. It reports whether the card can still be used.
func (b *testbed) revive(judge *mistakes.Judge) bool {
	if b.endFaults() {
		b.load(judge.Card)
	}
	judge.PoweredUp()
	err := b.power(ifdhandler.Reset)
	if err != nil {
		judge.WantBrokenHeader()
	}
	return err == nil
}

// drawFault sometimes arranges a fault for one of the next steps, and reports whether it has done so.
func drawFault(t *rapid.T, b *testbed) bool {
	odds := rapid.Uint16().Draw(t, "fault") % 81
	if odds < 73 {
		return false
	}
	f := []fault{pulled, pulledLate, pulledMidway}[odds%3]
	if odds == 80 {
		f = lost
	}
	plan := f.plan(b.reader, nil)
	plan.Skip = rapid.IntRange(0, 9).Draw(t, "step")
	b.reader.Inject(plan)
	return true
}
