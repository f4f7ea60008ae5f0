package t0_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"testing"

	"ifdmct/protocols/apdu"
	"ifdmct/protocols/t0"
)

// line is a card that sends given characters whatever it receives.
type line struct {
	card io.Reader
	sent []byte
}

func (l *line) Exchange(_ context.Context, out []byte, n int) ([]byte, error) {
	l.sent = append(l.sent, out...)
	in := make([]byte, n)
	_, err := io.ReadFull(l.card, in)
	return in, err
}

func TestTransmit(t *testing.T) {
	for name, c := range map[string]struct {
		command, card, sent, answer string
		err                         error
	}{
		"case 1":               {command: "\x00\x10\x01\x02", card: "\x90\x00", sent: "\x00\x10\x01\x02\x00", answer: "\x90\x00", err: nil},
		"case 1, acknowledged": {command: "\x00\x10\x01\x02", card: "\x10\x90\x00", sent: "\x00\x10\x01\x02\x00", answer: "\x90\x00", err: nil},
		"case 2, one then all": {
			command: "\x00\x10\x00\x00\x03", card: "\xEFa\x60\x10bc\x90\x00", sent: "\x00\x10\x00\x00\x03", answer: "abc\x90\x00",
			err: nil,
		},
		"case 2, data like NULL": {
			command: "\x00\x10\x00\x00\x02", card: "\x10\x60\x90\x62\x82", sent: "\x00\x10\x00\x00\x02", answer: "\x60\x90\x62\x82",
			err: nil,
		},
		"case 3, refused at once": {command: "\x00\x10\x00\x00\x02ab", card: "\x6A\x82", sent: "\x00\x10\x00\x00\x02", answer: "\x6A\x82", err: nil},
		"case 4 loses Le": {
			command: "\x00\x10\x00\x00\x02ab\x00", card: "\xEF\x60\xEF\x61\x05", sent: "\x00\x10\x00\x00\x02ab", answer: "\x61\x05",
			err: nil,
		},
		"wrong procedure byte":   {command: "\x00\x10\x00\x00", card: "\x12", sent: "\x00\x10\x00\x00\x00", answer: "", err: t0.ErrProcedure},
		"case 2, asking for Vpp": {command: "\x00\x10\x00\x00\x02", card: "\xEEa\x11b\x90\x00", sent: "\x00\x10\x00\x00\x02", answer: "ab\x90\x00", err: nil},
		"silence":                {command: "\x00\x10\x00\x00", card: "\x60", sent: "\x00\x10\x00\x00\x00", answer: "", err: io.EOF},
		"INS like a status":      {command: "\x00\x60\x00\x00", card: "", sent: "", answer: "", err: apdu.ErrMalformed},
		"extended":               {command: "\x00\x10\x00\x00\x00\x01\x00", card: "", sent: "", answer: "", err: t0.ErrExtended},
	} {
		l := &line{card: bytes.NewBufferString(c.card)}
		answer, err := t0.Transmit(t.Context(), l, []byte(c.command))
		if string(answer) != c.answer || string(l.sent) != c.sent || !errors.Is(err, c.err) {
			t.Errorf("%s: sent % X, got % X, %v", name, l.sent, answer, err)
		}
	}
}

func TestEndlessNulls(t *testing.T) {
	l := &line{card: bytes.NewReader(bytes.Repeat([]byte{0x60}, 1<<20))}
	if _, err := t0.Transmit(t.Context(), l, []byte{0, 0x10, 0, 0}); !errors.Is(err, t0.ErrProcedure) {
		t.Error(err)
	}
}

func FuzzTransmit(f *testing.F) {
	f.Add([]byte{0, 0x10, 0, 0, 2}, []byte{0xEF, 1, 0x10, 2, 0x90, 0})
	f.Fuzz(func(t *testing.T, command, card []byte) {
		l := &line{card: bytes.NewReader(card)}
		answer, err := t0.Transmit(t.Context(), l, command)
		if tpdu, _ := t0.TPDU(command); !bytes.HasPrefix(tpdu, l.sent) || (err == nil && (len(answer) < 2 || len(answer) > 258)) {
			t.Fatalf("sent % X, got % X", l.sent, answer)
		}
	})
}
