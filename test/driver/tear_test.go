package driver

import (
	"bytes"
	"fmt"
	"testing"

	"ifdmct/internal/testing/rig"
)

func TestTearLeavesExactlyThatManyBytes(t *testing.T) {
	opening := map[string]string{"sle4442": "00 20 00 00 03 FF FF FF -> 90 00", "sle4428": "00 20 00 00 02 FF FF -> 90 00", "24c16": force("24c16")}
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		for name, open := range opening {
			if reader == "au9520" && name == "24c16" { // this reader cannot write I2C cards
				continue
			}
			for _, after := range []int{0, 3, 6} {
				card := rig.FilledCard(t, name, 1)
				copy(card.Chip.Content().Memory[0x20:], bytes.Repeat([]byte{0x0F}, 6)) // so that each must be erased first
				card.Chip.Content().Tear.After(after)
				b := connected(t, reader, card)
				b.script(open)
				answer, err := b.Transmit(rig.Hex("00 D6 00 20 06 F0 F0 F0 F0 F0 F0"))
				if err == nil && bytes.Equal(answer, rig.OK(nil)) {
					t.Errorf("%s after %d: the write succeeded", name, after)
				}
				stored := rig.Peek(b.reader, card).Memory[0x20:0x26]
				wantEqual(t, fmt.Sprint(name, ": new bytes"), bytes.Count(stored, []byte{0xF0}), after)
				wantEqual(t, fmt.Sprint(name, ": old bytes"), bytes.Count(stored, []byte{0x0F}), 6-after)
				wantEqual(t, "pulled", locked(b.reader, b.reader.Socket(0).Card), nil)
			}
		}
	})
}
