package t1_test

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"testing"

	"ifdmct/internal/virtual/cpu"
	"ifdmct/protocols/t1"
)

// script is a card that expects given blocks. Each step has the form "our block > the card's block", where a block is a
// PCB and an information field in hex. In place of the card's block, a step may say "damaged", "silent" or "unplugged".
// "*n" after our block is the waiting time extension that we must ask for.
type script struct {
	t     *testing.T
	steps []string
}

var errUnplugged = errors.New("unplugged")

func block(text string) []byte {
	raw, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return cpu.Block(raw[0], raw[1:], false)
}

func (s *script) Exchange(_ context.Context, out []byte, extension uint8) ([]byte, error) {
	if len(s.steps) == 0 {
		s.t.Fatalf("one block too many: % X", out)
	}
	ours, theirs, _ := strings.Cut(s.steps[0], " > ")
	ours, wantExtension, _ := strings.Cut(ours, " *")
	if !bytes.Equal(out, block(ours)) || wantExtension != strings.TrimPrefix(fmt.Sprint(extension), "0") {
		s.t.Fatalf("sent % X with extension %d at %q", out, extension, s.steps[0])
	}
	s.steps = s.steps[1:]
	switch theirs {
	case "damaged":
		return []byte{0, 0, 2, 0x90, 0, 0}, nil
	case "silent":
		return nil, t1.ErrSilent
	case "unplugged":
		return nil, errUnplugged
	}
	return block(theirs), nil
}

func TestRules(t *testing.T) {
	// With IFSC 2, the command 0A is one block, and 0A 0B 0C a chain.
	const short, chain, answered, resynched = "0A", "0A0B0C", "00 0A > 00 9000", "C0 > E0"
	for name, c := range map[string]struct {
		commands string // all but the last must succeed, unless marked with !
		steps    []string
		want     error
	}{
		"1, 2.1 alternate numbers":     {commands: "0A 0A 0A", steps: []string{answered, "40 0A > 40 9000", answered}, want: nil},
		"2.2 our chain":                {commands: chain, steps: []string{"20 0A0B > 90", "40 0C > 00 9000"}, want: nil},
		"3 WTX holds for one block":    {commands: short, steps: []string{"00 0A > C3 05", "E3 05 *5 > 20 90", "90 > 40 00"}, want: nil},
		"4 the card's new IFSC":        {commands: "0A 0A0B0C", steps: []string{"00 0A > C1 03", "E1 03 > 00 9000", "40 0A0B0C > 40 9000"}, want: nil},
		"5 its chain, empty last link": {commands: short, steps: []string{"00 0A > 20 90", "90 > 60 00", "80 > 00"}, want: nil},
		"6 only we may resynchronise":  {commands: short, steps: []string{"00 0A > C0", "82 > 00 9000"}, want: nil},
		"6.1, 7.3 resynch is repeated": {
			commands: "0A 0A",
			steps:    []string{answered, "40 0A > silent", "92 > silent", "92 > silent", "C0 > damaged", "C0 > 80", resynched},
			want:     t1.ErrUncertain,
		},
		"6.2, 6.3 back to the initial state": {commands: "0A !0A 0A0B0C", steps: []string{
			"00 0A > C1 09", "E1 09 > 00 9000", "40 0A > damaged", "91 > damaged", "91 > damaged", resynched, "20 0A0B > 90", "40 0C > 00 9000",
		}, want: nil},
		"6.4 three failed resynchs": {
			commands: "0A !0A 0A",
			steps:    []string{answered, "40 0A > silent", "92 > silent", "92 > silent", "C0 > silent", "C0 > silent", "C0 > silent"},
			want:     t1.ErrDeactivate,
		},
		"6.5 an unfinished chain starts again": {commands: "0A " + chain, steps: []string{
			answered, "60 0A0B > damaged", "91 > damaged", "91 > damaged", resynched, "20 0A0B > 90", "40 0C > 00 9000",
		}, want: nil},
		"7.1 invalid block after an I-block": {commands: short, steps: []string{"00 0A > damaged", "81 > 00 9000"}, want: nil},
		"7.1 time-out after an I-block":      {commands: short, steps: []string{"00 0A > silent", "82 > 80", answered}, want: nil},
		"7.1 the card asks for it again": {
			commands: chain, steps: []string{"20 0A0B > 81", "20 0A0B > 90", "40 0C > 91", "40 0C > 00 9000"}, want: nil,
		},
		"7.1 wrong N(S)":                      {commands: short, steps: []string{"00 0A > 40 9000", "82 > 00 9000"}, want: nil},
		"7.1 I-block in the midst of a chain": {commands: chain, steps: []string{"20 0A0B > 00 9000", "82 > 90", "40 0C > 00 9000"}, want: nil},
		"7.1 reserved codings":                {commands: short, steps: []string{"00 0A > 01 9000", "82 > C1 FF", "82 > 00 9000"}, want: nil},
		"7.2 invalid block after an R-block":  {commands: short, steps: []string{"00 0A > 20 90", "90 > damaged", "91 > 40 00"}, want: nil},
		"7.2 the card missed our R-block":     {commands: short, steps: []string{"00 0A > 20 90", "90 > 91", "90 > 40 00"}, want: nil},
		"7.2 both sides send R-blocks":        {commands: short, steps: []string{"00 0A > damaged", "81 > 91", "82 > 00 9000"}, want: nil},
		"7.3 invalid block after an S-response": {
			commands: short, steps: []string{"00 0A > C3 01", "E3 01 *1 > damaged", "81 > C3 01", "E3 01 *1 > 00 9000"}, want: nil,
		},
		"7.3 a response nobody asked for": {commands: short, steps: []string{"00 0A > E3 01", "82 > 00 9000"}, want: nil},
		"7.4.1 no valid block at the start": {
			commands: short, steps: []string{"00 0A > damaged", "81 > silent", "82 > damaged"}, want: t1.ErrDeactivate,
		},
		"7.4.2 a delivered command is not repeated": {
			commands: "0A 0A", steps: []string{answered, "40 0A > damaged", "91 > damaged", "91 > damaged", resynched},
			want: t1.ErrUncertain,
		},
		"7.4.2 endless requests to repeat": {
			commands: short, steps: []string{"00 0A > 81", "00 0A > 81", "00 0A > 81", resynched}, want: t1.ErrUncertain,
		},
		"7.4.3, 7.6 the card's own first error": {commands: short, steps: []string{"00 0A > 82", answered}, want: nil},
		"7.5 the first block is lost":           {commands: short, steps: []string{"00 0A > silent", "82 > silent", "82 > 00 9000"}, want: nil},
		"8 its IFS request comes again":         {commands: short, steps: []string{"00 0A > C1 09", "E1 09 > C1 09", "E1 09 > 00 9000"}, want: nil},
		"9 it aborts our chain": {
			commands: "!" + chain + " 0A", steps: []string{"20 0A0B > C2", "E2 > 90", "40 0A > 00 9000"}, want: nil,
		},
		"9 it aborts its own chain": {commands: short, steps: []string{"00 0A > 20 90", "90 > C2", "E2 > 90"}, want: t1.ErrAborted},
		"9 and sends an I-block instead": {
			commands: "!0A 0A", steps: []string{"00 0A > 20 90", "90 > C2", "E2 > 40 6F00", "40 0A > 00 9000"}, want: nil,
		},
		"an answer without a status word":      {commands: short, steps: []string{"00 0A > 00"}, want: t1.ErrEmpty},
		"a lost link resynchronises next time": {commands: "!0A 0A", steps: []string{"00 0A > unplugged", resynched, answered}, want: nil},
	} {
		t.Run(name, func(t *testing.T) {
			link := &script{t, c.steps}
			session, commands := t1.New(link, t1.Config{IFSC: 2}), strings.Fields(c.commands)
			for i, text := range commands {
				text, fails := strings.CutPrefix(text, "!")
				command, _ := hex.DecodeString(text)
				answer, err := session.Transmit(t.Context(), command)
				if last := i == len(commands)-1; (last && !errors.Is(err, c.want)) || (!last && fails != (err != nil)) || (err == nil && string(answer) != "\x90\x00") {
					t.Fatalf("command %d: % X, %v", i, answer, err)
				}
			}
			if len(link.steps) > 0 {
				t.Errorf("never got to %q", link.steps)
			}
		})
	}
}

func TestIFSD(t *testing.T) {
	link := &script{t, []string{
		"C1 02 > damaged", "C1 02 > E1 03", "C1 02 > E1 02", // rule 7.3
		"00 0A > 00 019000", "82 > 00 9000", // longer than announced
		"40 0A > unplugged", "C0 > E0", "C1 02 > E1 02", "00 0A > 00 9000", // announced again after a resynch
	}}
	session := t1.New(link, t1.Config{})
	err := session.AnnounceIFSD(t.Context(), 2)
	for i := range 3 {
		if _, transmitErr := session.Transmit(t.Context(), []byte{0x0A}); i != 1 {
			err = errors.Join(err, transmitErr)
		}
	}
	if err != nil || len(link.steps) > 0 {
		t.Errorf("%v; steps left: %q", err, link.steps)
	}
}

type linkFunc func(out []byte) []byte

func (f linkFunc) Exchange(_ context.Context, out []byte, _ uint8) ([]byte, error) {
	return f(out), nil
}

func TestACardThatNeverEnds(t *testing.T) {
	for name, card := range map[string]linkFunc{
		"WTX":         func([]byte) []byte { return block("C3 01") },
		"empty chain": func(out []byte) []byte { return cpu.Block(0x20|out[1]&0x10<<2, nil, false) },
		"full chain":  func(out []byte) []byte { return cpu.Block(0x20|out[1]&0x10<<2, make([]byte, 254), false) },
	} {
		if _, err := t1.New(card, t1.Config{}).Transmit(t.Context(), []byte{1}); !errors.Is(err, t1.ErrDeactivate) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func FuzzSession(f *testing.F) {
	f.Add([]byte{0x00, 2, 0x90, 0x00}, false, false)
	f.Add([]byte{0xC3, 1, 1, 0x90, 0, 0x20, 1, 5, 0xC2, 0, 0x80, 0, 0xE0, 0}, true, true)
	f.Fuzz(func(t *testing.T, stream []byte, crc, strict bool) {
		// stream holds the PCB, LEN and information field of each block that the card sends. The card adds the right
		// check bytes, unless LEN is odd and above 128: such a block is sent as it is, to test damaged blocks.
		card := linkFunc(func(out []byte) []byte {
			if !bytes.Equal(out, cpu.Block(out[1], out[3:3+int(out[2])], crc)) {
				t.Fatalf("we sent an invalid block: % X", out)
			}
			if len(stream) < 2 {
				return nil
			}
			raw := stream[:min(2+int(stream[1]), len(stream))]
			stream = stream[len(raw):]
			if raw[1]&0x81 == 0x81 {
				return raw
			}
			return cpu.Block(raw[0], raw[2:], crc)
		})
		session := t1.New(card, t1.Config{IFSC: 4, CRC: crc, Strict: strict})
		for _, size := range []int{3, 9, 4} {
			if answer, err := session.Transmit(t.Context(), make([]byte, size)); err == nil && len(answer) < 2 {
				t.Fatalf("an answer without a status word: % X", answer)
			}
		}
	})
}
