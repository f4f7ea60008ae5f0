package hexfile

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// numbered repeats a format with a rising number in it.
func numbered(format string, count, step int) string {
	var text strings.Builder
	for i := range count {
		fmt.Fprintf(&text, format, i*step)
	}
	return text.String()
}

func filled(part string) string { return strings.Repeat(part, int(maxText)/len(part)) }

// extremeFiles returns the files that cost most to parse. Each comes with a part of the error that refuses it, or "" if it is
// accepted.
func extremeFiles() map[string]struct{ text, refusal string } {
	const longest = int(maxLine) - 10
	return map[string]struct{ text, refusal string }{
		"a byte on each line": {text: strings.Repeat("CA\n", maxLines)},
		"long lines":          {text: strings.Repeat(strings.Repeat("CA", longest/2)+"\n", 2)},
		"many fields":         {text: strings.Repeat(strings.Repeat("0xCA;", maxFields/2)+"\n", 2)},
		"maybe decimal":       {text: strings.Repeat("1 22\n", maxLines), refusal: "could be decimal"},
		"every choice":        {text: "0 1 2 3 4 5 6 7\n" + numbered("%08X: 31 32   1234\n", 90_000, 2)},
		"addresses or data":   {text: columnNumbers + "\n" + numbered("%06X 31 32 33 34 1234\n", 65_000, 4)},
		"od":                  {text: numbered("%07o feca\n", 140_000, 2) + fmt.Sprintf("%07o", 280_000), refusal: "byte order"},
		"long ruled rows":     {text: "Addr" + numbered(" %X", 256, 1) + "\n" + numbered("%X"+strings.Repeat(" CA", 256)+"\n", 1500, 256)},
		"reads":               {text: numbered("> FFB0%04X\n< CA9000 : \t.\n", 65_536, 1)},
		"an array":            {text: "char a[] = {" + strings.Repeat("0xCA,\n", maxLines-1) + "};"},
		"open comments":       {text: "{" + strings.Repeat(strings.Repeat("/*a", longest/3)+"\n", 2), refusal: "is not hex"},
		"commas":              {text: strings.Repeat(strings.Repeat(",", longest)+"\n", 2), refusal: "no bytes"},
		"titles":              {text: filled(strings.Repeat("word", 240) + "\n"), refusal: "is not hex"},
		"colours":             {text: filled("\x1b[m") + filled("\x1b[m"), refusal: "no bytes"},
		"one long line":       {text: filled("CA"), refusal: "line 1: too long: the limit is 1 MiB"},
		"commas alone":        {text: filled(",") + ",", refusal: "the limit is 2 MiB of text"},
		"zeros":               {text: filled("\x00") + filled("\x00"), refusal: "the limit is 2 MiB of text"},
		"a million rows":      {text: filled("1\n"), refusal: "the limit is 150000 lines"},
		"a million fields":    {text: filled("1 2 3 4\n"), refusal: "400000 numbers"},
		"a vast repeat":       {text: "00000000  ca |.|\n*\n003fffff", refusal: "line 2: its * stands for too many rows: the limit is 128 KiB"},
		"many repeats":        {text: numbered("%08x  ca |.|\n*\n", 100, 40_000) + "003fffff", refusal: "the limit is 128 KiB"},
	}
}

func TestExtremeFilesAreTakenOrRefusedByTheirLimit(t *testing.T) {
	for name, file := range extremeFiles() {
		if _, err := Parse("a.txt", []byte(file.text), Auto); (err == nil) != (file.refusal == "") || !strings.Contains(fmt.Sprint(err), file.refusal) {
			t.Errorf("%s: %.200v, want %q", name, err, file.refusal)
		}
	}
}

func BenchmarkExtremeFiles(b *testing.B) {
	for name, file := range extremeFiles() {
		data := []byte(file.text)
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				_, _ = Parse("a.txt", data, Auto) // the test checks the result
			}
		})
	}
}

func TestLargestCardFitsInTheLongestFormats(t *testing.T) {
	memory := make([]byte, largestCard)
	_, _ = rand.NewChaCha8([32]byte{}).Read(memory) // it never fails
	var xxd, quoted, spaced []byte
	for i, b := range memory {
		xxd = fmt.Appendf(xxd, "%08x: %02x  %s\r\n", i, b, printable([]byte{b}))
		quoted, spaced = fmt.Appendf(quoted, `"0x%02X",`, b), fmt.Appendf(spaced, "0x%02X\n\n", b)
	}
	for name, text := range map[string][]byte{
		"xxd -c1": xxd, "one line": quoted, "blank lines": spaced, "Intel HEX": EncodeIntel(0, memory),
		"UTF-16": []byte(inUTF16(string(EncodeDump(0, memory, nil, false)), 1)),
	} {
		content, err := parse("a.txt", text, Auto)
		if err != nil || flatten(content) != fmt.Sprintf("%X@0", memory) {
			t.Errorf("%s: %v", name, err)
		}
	}
	content, err := parse("a.txt", []byte("00000000  ca |.|\n*\n00020000"), Auto)
	if err != nil || !slices.ContainsFunc(content, func(s Segment) bool { return s.End() == len(memory) && bytes.Equal(s.Data, []byte{0xCA}) }) {
		t.Errorf("a repeat: %v", err)
	}
}
