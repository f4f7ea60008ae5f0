package pseudo_test

import (
	"bytes"
	"slices"
	"testing"

	"ifdmct/internal/virtual/chip"
	"ifdmct/internal/virtual/wired"
	"ifdmct/protocols/pseudo"
)

func insert(t *testing.T, name string) (*pseudo.Interpreter, *chip.Store) {
	w := wired.New(name)
	card, err := w.Identify(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return pseudo.New(card, pseudo.StyleAuto), w.Content()
}

// wantAnswers sends the command of each pair in turn, and expects the pair's answer.
func wantAnswers(t *testing.T, commands *pseudo.Interpreter, exchanges [][2]string) {
	t.Helper()
	for _, c := range exchanges {
		if got, err := commands.Transmit(t.Context(), []byte(c[0])); err != nil || string(got) != c[1] {
			t.Errorf("% X: % X, %v", c[0], got, err)
		}
	}
}

func TestCommandSetsShareOneCard(t *testing.T) {
	commands, _ := insert(t, "sle4442")
	wantAnswers(t, commands, [][2]string{
		{"\x00\xD6\x00\x20\x01A", "\x69\x82"},
		{"\x00\x20\x00\x00\x03\xFF\xFF\xFF", "\x90\x00"},
		{"\x00\xD6\x00\x20\x01A", "\x90\x00"},
		{"\xFF\xB0\x00\x20\x01", "A\x90\x00"},
	})
}

func TestFormsOfCommands(t *testing.T) {
	commands, _ := insert(t, "sle4442")
	wantAnswers(t, commands, [][2]string{
		{"\xFF\x09\x00\x00\x10", "IFD-MCT   \xFF\xFF\x00\x66\x00\x03\x90\x00"},
		{"\xFF\xB0\x00\x00", "\x67\x00"},
		{"\xFF\xB0\x00\x00\x00\x00\x02", "\xA2\x13\x90\x00"},
		{"\xFF\xD0\x00\x40\x05ab", "\x67\x00"},
		{"\xFF\xB2\x01\x00\x04", "\x6A\x82"},
		{"\xFF\xB2\x00\x00\x00", "\xFF\xFF\xFF\xFF\x90\x00"},
		{"\xFF\xD2\x01\x00\x03abc", "\x6B\x00"},
		{"\xFF\xD2\x00\x01\x03abc", "\x69\x82"},
		{"\xFF\x01\x00\x00\x01\x03", "\x6A\x81"},
		{"\xFF\x4C\x02\x00\x03abc", "\x6A\x80"},
		{"\xFF\x30\x00\x05\x09\x01\xFF\xFF\xFF\xFF\x00\x00\x00\x01", "\x6A\x82"},
		{"\xFF\x70\x07\x6B\x02\xA2\x00", "\x6A\x81"},
		{"\x00\x20\x00\x00\x03\xFF\xFF\xFF", "\x90\x00"},
		{"\xFF\xD1\x00\x1F\x02\xFF\xFF", "\x6A\x82"},
		{"\x00\x24\x00\x00\x03abc", "\x90\x00"},
		{"\xFF\xB1\x00\x00\x04", "\x07abc\x90\x00"},
	})
}

// FuzzCommands sends a series of commands, each preceded by its length. Every command must be answered with a status
// word. An SLE card's header must not change, unless the series has used a raw command or one of the driver's own.
func FuzzCommands(f *testing.F) {
	f.Add(uint8(0), []byte("\x08\xFF\x20\x00\x00\x03\xFF\xFF\xFF\x07\xFF\xD0\x00\x03\x02ab\x0B\xFF\x30\x00\x03\x06\x01\x00\x00\x00\x05\xFF"))
	f.Add(uint8(1), []byte("\x07\x00\x20\x00\x00\x02\xFF\xFF\x07\x00\xA4\x00\x00\x02\x2F\x01\x06\x00\xD6\x00\x00\x01\x46\x05\xFF\xB2\x03\xF0\x00"))
	f.Add(uint8(2), []byte("\x06\xFF\xA4\x00\x00\x01\x02\x07\xFF\xD0\x01\x03\x02ab\x0F\xFF\x70\x07\x6B\x09\xA6\x07\xA2\x05\x02\x02\xA1\x00\x00\x00"))
	f.Add(uint8(3), []byte("\x0D\xFF\x30\x00\x04\x08\x01\x00\x08\x01\x00\x00\x01\x00\x0C\xFF\x4C\x02\x00\x07sle4442\x05\xFF\x4C\x01\x00\x00"))
	f.Fuzz(func(t *testing.T, kind uint8, stream []byte) {
		names := []string{"sle4442", "sle4428", "24c04", "24c32", "2wbp-wide"}
		commands, store := insert(t, names[int(kind)%len(names)])
		header, guarded := slices.Clone(store.Memory[:4]), store.Locked != nil
		for len(stream) > 0 {
			command := stream[1:min(1+int(stream[0]), len(stream))]
			stream = stream[1+len(command):]
			guarded = guarded && !bytes.HasPrefix(command, []byte{0xFF, 0x70}) && !bytes.HasPrefix(command, []byte{0xFF, pseudo.OwnInstruction})
			answer, err := commands.Transmit(t.Context(), command)
			if err != nil || len(answer) < 2 || (guarded && !bytes.Equal(store.Memory[:4], header)) {
				t.Fatalf("% X: % X, %v", command, answer, err)
			}
			_, _ = pseudo.ParseDescription(command) // must not panic
		}
	})
}
