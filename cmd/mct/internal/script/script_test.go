package script

import (
	"fmt"
	"strings"
	"testing"

	"ifdmct/cmd/mct/internal/hexfile"
)

const table = "\uFEFF# a wallet\r\nATR: 3B 00\r\n\r\n" + `00 A4 04 00 02 A0 01 -> 6F 00 90 00
00 A4 04 00 02 A0 02 00 => 61 02
00 b0 ?? 0? 02 → CA FE 90 00  # any offset
80 50 00 00 -> 90 00
80 CA * -> 6A 88`

func TestAnswers(t *testing.T) {
	card, err := Parse([]byte(table))
	if err != nil || fmt.Sprintf("%X", card.ATR) != "3B00" {
		t.Fatal(card, err)
	}
	for command, want := range map[string]string{
		"00A4040002A001": "6F009000", "00A4040002A00100": "6F009000", "00A4040002A002": "6102", "00A4040002A00200": "6102", "00A4040002A00201": "6D00",
		"00A4040002A003": "6D00", "00B0120302": "CAFE9000", "00B0121302": "6D00", "00B0120303": "6D00", "00B01203": "6D00",
		"80500000": "9000", "8050000000": "9000", "8050000001": "6D00", "80CA": "6A88", "80CA010203": "6A88", "80": "6D00",
	} {
		apdu, _ := hexfile.ParseBytes(command)
		if got := fmt.Sprintf("%X", card.Answer(apdu)); got != want {
			t.Errorf("%s: %s, want %s", command, got, want)
		}
	}
}

func TestRefusals(t *testing.T) {
	for text, want := range map[string]string{
		"# nothing": "no ATR", "\n00 A4 04 00": "line 2: write", "00 A4 04 0G -> 90 00": `line 1: the command: "0g" is not hex`, "00 A4 -> 90 00": "end it with *",
		"00 * 00 00 -> 90 00": "only stand at its end", "* -> 90": "status word", "* -> 01 02": "status word", "* -> ?? 90 00": "the answer",
		"ATR 00": "line 1: the ATR", "ATR 3B 00\nATR 3B 00": "line 2: there is an ATR",
	} {
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", text, err, want)
		}
	}
}

func FuzzTable(f *testing.F) {
	f.Add([]byte(table), []byte{0, 0xA4, 4, 0, 2, 0xA0, 1})
	f.Fuzz(func(t *testing.T, text, command []byte) {
		if card, err := Parse(text); err == nil && len(card.Answer(command)) < 2 {
			t.Fatal("an answer has no status word")
		}
	})
}

func BenchmarkExtremeFiles(b *testing.B) {
	for name, part := range map[string]string{"one long line": "00", "commas": ",", "arrows": "->", "empty lines": "\n", "rules": "*->9000\n", "zeros": "\x00"} {
		data := []byte(strings.Repeat(part, int(MaxFile)/len(part)))
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				_, _ = Parse(data) // the time to refuse a file counts too
			}
		})
	}
}
