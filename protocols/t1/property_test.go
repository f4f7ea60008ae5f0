package t1_test

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"ifdmct/internal/virtual/cpu"
	"ifdmct/protocols/t1"
)

func TestMain(m *testing.M) {
	// Defaults, which the command line overrides.
	if err := errors.Join(flag.Set("rapid.seed", "7816"), flag.Set("rapid.checks", "2000")); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// noisyLine damages, cuts and drops blocks between a session and the virtual card.
type noisyLine struct {
	t     *rapid.T
	card  *cpu.Card
	noise int // about one block in this many is spoilt
}

func (l noisyLine) spoil(block []byte) []byte {
	if len(block) == 0 || rapid.Uint16().Draw(l.t, "luck")%uint16(l.noise) != 1 {
		return block
	}
	block, at := slices.Clone(block), rapid.IntRange(0, len(block)-1).Draw(l.t, "at")
	if at == 2 || rapid.Bool().Draw(l.t, "cut") { // a changed LEN could make the check pass by chance
		return block[:at]
	}
	block[at] ^= 1 << rapid.IntRange(0, 7).Draw(l.t, "bit")
	return block
}

func (l noisyLine) Exchange(_ context.Context, out []byte, _ uint8) ([]byte, error) {
	for _, b := range l.spoil(out) {
		l.card.Put(b, cpu.Initial)
	}
	var in []byte
	for b, ok := l.card.Get(cpu.Initial); ok; b, ok = l.card.Get(cpu.Initial) {
		in = append(in, b)
	}
	if rapid.Uint16().Draw(l.t, "link")%uint16(20*l.noise) == 7 {
		return nil, errUnplugged
	}
	in = l.spoil(in)
	if len(in) == 0 {
		return nil, t1.ErrSilent
	}
	return in, nil
}

func TestNoiseGivesTheRightAnswerOrNoneAndRunsNothingTwice(t *testing.T) {
	successes, failures := 0, 0
	rapid.Check(t, func(t *rapid.T) {
		crc, ifsc := rapid.Bool().Draw(t, "CRC"), rapid.IntRange(4, 40).Draw(t, "IFSC")
		runs := map[string]int{}
		card := &cpu.Card{
			ATR:         []byte{0x3B, 0x80, 0x81, 0x51, byte(ifsc), map[bool]byte{true: 1}[crc], 0},
			Habits:      cpu.Habits{WTX: rapid.IntRange(0, 2).Draw(t, "WTX"), AsksIFSC: byte(rapid.IntRange(0, ifsc).Draw(t, "new IFSC")), Aborts: rapid.Bool().Draw(t, "aborts")},
			Application: func(command []byte) []byte { runs[string(command)]++; return append(slices.Clone(command), 0x90, 0) },
		}
		card.Reset(1, false)
		session := t1.New(noisyLine{t, card, rapid.IntRange(2, 12).Draw(t, "noise")}, t1.Config{IFSC: ifsc, CRC: crc})
		sent := map[string]bool{}
		for n := range 6 {
			command := append([]byte{byte(n)}, rapid.SliceOfN(rapid.Byte(), 3, 90).Draw(t, "command")...)
			sent[string(command)] = true
			answer, err := session.Transmit(context.Background(), command)
			if err != nil {
				failures++
				continue
			}
			successes++
			if !bytes.Equal(answer, append(command, 0x90, 0)) {
				t.Fatalf("% X was answered with % X", command, answer)
			}
		}
		for command, n := range runs {
			if n > 1 || !sent[command] {
				t.Fatalf("the card ran % X %d times", command, n)
			}
		}
	})
	t.Logf("%d commands succeeded and %d failed", successes, failures)
	if successes < failures || failures == 0 {
		t.Error("the noise is too strong or too weak to test recovery")
	}
}
