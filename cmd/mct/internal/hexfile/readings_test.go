package hexfile

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
)

const (
	columnNumbers = "00 01 02 03 04 05 06 07 08 09 0A 0B 0C 0D 0E 0F"
	letters       = "41 42 43 44 45 46 47 48 49 4A 4B 4C 4D 4E 4F 50"
	digits        = "34 30 30 30 31 32 33 34 31 32 33 34 31 32 33 34"
	eight         = "01 02 03 04 05 06 07 F8"
	dashes        = "\n------------------------\n"
)

// severalReadings lists texts, each with the bytes that it must give and a part of the expected note. An empty note means that
// there must be no note.
var severalReadings = []struct {
	text       string
	format     Format
	want, note string
}{
	{text: columnNumbers + dashes + letters, want: letters + "@0", note: "line 1: this row was read as column numbers"},
	{text: columnNumbers + dashes + letters, format: Hex, want: letters + "@0", note: "as column numbers"},
	{text: columnNumbers + dashes + columnNumbers, want: columnNumbers + "@0", note: "as column numbers"},
	{text: columnNumbers + dashes + letters + "\n" + columnNumbers + dashes + digits, want: letters + digits + "@0", note: "as column numbers"},
	{text: "Start address: 0x00000020\n" + columnNumbers + dashes + "00000020: " + letters + " |ABCDEFGHIJKLMNOP|", want: letters + "@20", note: "as column numbers"},
	{text: "   " + columnNumbers + "\n00 " + letters + "\n10 " + digits, want: letters + digits + "@0", note: "as column numbers"},
	{text: "1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16" + dashes + letters, want: letters + "@0", note: "as column numbers"},
	{text: ";0;1;2;3;4;5;6;7\n20;" + strings.ReplaceAll(eight, " ", ";"), want: eight + "@20", note: "as column numbers"},
	{text: "0 1 2 3" + dashes + "200 7 8 9", format: Decimal, want: "C8070809@0", note: "as column numbers"},
	{text: columnNumbers + "\n" + letters, want: columnNumbers + letters + "@0", note: "as data, so the file covers 0x00-0x1F. For column numbers, use --format dump"},
	{text: columnNumbers + "\n" + letters, format: Dump, want: letters + "@0", note: "For data, use --format hex"},
	{text: columnNumbers + "\n10 11 12", want: columnNumbers + "101112@0"},
	{text: columnNumbers, want: columnNumbers + "@0"},

	{text: "Addr | " + columnNumbers + " | Text\n-----|-----|-----\n0x00 | " + letters + " | ABCDEFGHIJKLMNOP\n0x10 | 31 32 | 12", want: letters + "3132@0"},
	{text: "     | " + columnNumbers + "\n-----+-----\n  00 | " + letters, want: letters + "@0", note: "as column numbers"},
	{text: "| Address | 0 | 1 | 2 | 3 | 4 | 5 | 6 | 7 |\n|:--|--|\n| 0x20 | " + strings.ReplaceAll(eight, " ", " | ") + " |", want: eight + "@20"},
	{text: "0000 | " + eight + " | " + eight + " | ................", want: eight + eight + "@0"},
	{text: "Addr 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15\n0 " + letters, want: letters + "@0"},

	{text: "32: " + eight + "\n40: " + eight, want: eight + eight + "@20", note: "the address was read as decimal, so the file covers 0x20-0x2F"},
	{text: "32: " + eight + "\n40: " + eight, format: Dump, want: eight + eight + "@20", note: "as decimal"},
	{text: "40: " + eight + "\n48: " + eight, want: eight + eight + "@40", note: "as hex, so the file covers 0x40-0x4F. For decimal, use --format dump-decimal"},
	{text: "40: " + eight + "\n48: " + eight, format: DumpDecimal, want: eight + eight + "@28", note: "For hex, use --format dump"},
	{text: "Address,0,1,2,3,4,5,6,7\n40," + strings.ReplaceAll(eight, " ", ","), want: eight + "@40", note: "as hex"},
	{text: "0x40: " + eight + "\n0x48: " + eight, want: eight + eight + "@40"},
	{text: "00: " + letters + "\n10: " + eight, want: letters + eight + "@0"},

	{text: "0020: " + digits + " 4000123412341234", want: digits + "@20", note: "the end of the row was read as its text"},
	{text: "0020: " + digits + " 4000123412341234", format: Dump, want: digits + "@20", note: "as its text"},
	{text: "0020: " + digits + " 4000123412341234", format: Hex, want: digits + "@20", note: "as its text"},
	{text: "0020: " + digits + " 5000123412341234 # edited", want: digits + "@20", note: "as its text"},
	{text: "0000: " + strings.Repeat("AE ", 16) + "................\n0010: 20 23 3B  #;", want: strings.Repeat("AE", 16) + "20233B@0", note: "as its text"},
	{text: "0000  " + digits + "   40001234 12341234", want: digits + "@0", format: Dump, note: "as its text"},
	{text: digits + " 4000123412341234", want: digits + "@0", note: "as its text"},
	{text: "0000: 3430 3030 3132 400012", want: "343030303132@0", note: "as its text"},
	{text: "0000: 31 32 12", want: "313212@0", note: "as data, so the file covers 0x00-0x02. For its text, put # before that"},
	{text: "0000: 31 32 12", format: Dump, want: "313212@0", note: "as data"},
	{text: "00000000: 62 20 32                 b 2", want: "622032@0", note: "as its text"},
	{text: "00000000  " + strings.Repeat("00 ", 15) + "23  |...............#|", want: strings.Repeat("00", 15) + "23@0"},
	{text: "31 32 12", want: "313212@0"},
	{text: "0000: CA    FE\n0002: 01    23", want: "CAFE0123@0"},
}

func TestNoteSaysWhichReadingWasTaken(t *testing.T) {
	for _, c := range severalReadings {
		file, err := Parse("a.txt", []byte(c.text), c.format)
		notes := strings.Join(file.Notes, "\n")
		if err != nil || flatten(file.Content) != strings.ReplaceAll(c.want, " ", "") || !strings.Contains(notes, c.note) || (c.note == "") != (notes == "") {
			t.Errorf("%+v: %X, %q, %v", c, file.Content, notes, err)
		}
	}
}

func TestRefusalNamesEachReading(t *testing.T) {
	for text, want := range map[string]string{
		columnNumbers + dashes + "10 11": "line 1: this row could be column numbers or data. For column numbers, use --format dump. For data, use --format hex",
		"0000: CA    FE    01":           "line 1: the hex after the gap could be a remark or data. For a remark, use --format dump. For data, use --format hex",
		"162 19 7":                       `line 1: each number could be decimal or hex. For decimal, use --format decimal. For hex, correct line 1: "162" has an odd number of hex digits`,
		"00 " + letters + "\n17 " + letters: "line 1: its first field could be an address or data. " +
			"For an address, correct line 2: its address is 17, but the bytes before it end at 10. For data, use --format hex",
	} {
		if _, err := Parse("a.txt", []byte(text), Auto); fmt.Sprint(err) != want {
			t.Errorf("%q: %v", text, err)
		}
	}
}

var advisedFormat = regexp.MustCompile(`use --format ([a-z-]+)`)

// FuzzAdvisedFormatSettlesTheChoice follows the advice of each refusal or note that names several readings.
func FuzzAdvisedFormatSettlesTheChoice(f *testing.F) {
	for _, c := range severalReadings {
		f.Add(c.text)
	}
	for _, text := range []string{"0000040 feca\n0000042", "10 2 3", "20 CA FE 13 37\n24 01 02 03 04", "0000: CA    FE", "0000: 01020304 05060708"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		file, refusal := Parse("a.txt", []byte(text), Auto)
		message := strings.Join(file.Notes, "\n")
		if isAmbiguity(refusal) {
			message = refusal.Error()
		}
		for _, advice := range advisedFormat.FindAllStringSubmatch(message, -1) {
			// The advice has also worked if it leads to another ambiguity.
			if _, err := Parse("a.txt", []byte(text), Format(advice[1])); err != nil && (!isAmbiguity(err) || err.Error() == message) {
				t.Fatalf("%v\nand with %s: %v", message, advice[1], err)
			}
		}
	})
}
