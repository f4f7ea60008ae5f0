package hexfile

import (
	"errors"
	"strings"
	"testing"
)

// Every file in otherFormats holds sample. Its text column is hard to parse, since it looks like hex and contains comment marks.
const sample = "A21310914142202331203B2F2F00FF7C" + "414207" + "@0"

const (
	ruler16 = "     0  1  2  3  4  5  6  7  8  9  a  b  c  d  e  f    0123456789abcdef\n"
	hxd     = "00000000  A2 13 10 91 41 42 20 23 31 20 3B 2F 2F 00 FF 7C  \xA2..\x91AB #1 ;//.\xFF|\r\n" +
		"00000010  41 42 07                                         AB.\r\n"
	hxdRuler = "Offset(h) 00 01 02 03 04 05 06 07 08 09 0A 0B 0C 0D 0E 0F\r\n\r\n"
	plain    = "A2 13 10 91 41 42 20 23 31 20 3B 2F 2F 00 FF 7C\n41 42 07\n"
)

var otherFormats = map[string]string{
	"od -tx1":  "0000000 a2 13 10 91 41 42 20 23 31 20 3b 2f 2f 00 ff 7c\n0000020 41 42 07\n0000023\n",
	"od -Ad":   "0000000 a2 13 10 91 41 42 20 23 31 20 3b 2f 2f 00 ff 7c\n0000016 41 42 07\n0000019\n",
	"od":       "0000000 011642 110420 041101 021440 020061 027473 000057 076377\n0000020 041101 000007\n0000023\n",
	"hexdump":  "0000000 13a2 9110 4241 2320 2031 2f3b 002f 7cff\n0000010 4241 0007                              \n0000013\n",
	"on MIPS":  "0000000 a213 1091 4142 2023 3120 3b2f 2f00 ff7c\n0000010 4142 0700\n0000013\n",
	"xxd -g4":  "00000000: a2131091 41422023 31203b2f 2f00ff7c  ....AB #1 ;//..|\n00000010: 414207                               AB.\n",
	"HxD":      hxdRuler + hxd,
	"HxD rows": hxd,
	"i2cdump": "No size specified (using byte-data access)\nContinue? [Y/n] \n" + ruler16 +
		"00: a2 13 10 91 41 42 20 23 31 20 3b 2f 2f 00 ff 7c    ????AB #1 ;//..|\n10: 41 42 07                                           AB?\n",
	"table":     "Address;0;1;2;3;4;5;6;7\n00;A2;13;10;91;41;42;20;23\n;;;\n08;31;20;3B;2F;2F;00;FF;7C\n10;41;42;07;;;;;\n",
	"S-records": "S00600004844521B\nS1130000A21310914142202331203B2F2F00FF7C6B\nS1060010414207" + "5F\nS5030002FA\nS9030000FC\n",
	"C": "#include <stdint.h>\n/* a [1] = { */\nconst uint8_t card[19] PROGMEM = {\n  0xA2, 0x13, 16, 0221, 'A', 'B', // text\n" +
		"  0x20, 0x23, 0x31, 0x20, 0x3b, 0x2f, 0x2f, 0, 0b11111111, (byte)0x7C, 0x41, 0x42, 7u,\n};\nunsigned int card_len = 19;\n",
	"scriptor": "Using T=0 protocol\nFF A4 00 00 01 06\n> FF A4 00 00 01 06\n< 90 00 : Normal processing.\n> RESET\n< OK: 3B 04 A2 13 10 91 \n" +
		"> FF B0 00 10 03\n< 41 42 07 90 00 : Normal processing.\n> FF B0 00 00 10\n< A2 13 10 91 41 42 20 23 31 20 3B 2F 2F 00 FF 7C \n90 00 : Normal processing.\n" +
		"> FF B0 00 11 01\n< 42 90 00 : Normal processing.\n",
	"one answer":    "< " + strings.TrimSpace(plain) + " 90 00 : Normal processing.\n",
	"Arduino":       "Reading EEPROM...\r\nA2 13 10 91 41 42 20 23 31 20 3B 2F 2F 0 FF 7C \r\n41 42 7 \r\nDone.\r\n",
	"Arduino, rows": "0: A2 13 10 91 41 42 20 23 31 20 3B 2F 2F 0 FF 7C\n16: 41 42 7\n",
	"titles":        "Card 12, read on 2026-12-20 12:30\n=====\n20.12.2026\n" + plain,
	"Markdown":      "```\n" + plain + "----,----\n||\n```\n",
	"comments":      "; one\n# two\n// three\n" + strings.Replace(plain, "\n", " ; the header; and more\n", 1),
}

func TestOtherFormats(t *testing.T) {
	for kind, text := range otherFormats {
		for _, name := range []string{"a.txt", "a"} {
			if c, err := parse(name, []byte(text), Auto); err != nil || flatten(c) != sample {
				t.Errorf("%s as %s: %v, %v", kind, name, c, err)
			}
		}
	}
}

func TestWhatStaysAmbiguous(t *testing.T) {
	blank := "0000000" + strings.Repeat(" ff", 16) + "\n*\n0000400\n"
	for _, c := range []struct {
		text, cause string
		format      Format // the format that settles the ambiguity
		want        string
	}{
		{text: blank, cause: "could be octal", format: Od, want: strings.Repeat("FF", 256) + "@0"},
		{text: "0000040 ca fe\n0000042", cause: "could be octal", format: Hexdump, want: "CAFE@40"},
		{text: "0000000 feca 2301\n0000004", cause: "byte order", format: Hexdump, want: "CAFE0123@0"},
		{text: "0000000 177312\n0000002", cause: "byte order", format: Od, want: "CAFE@0"},
		{text: "162, 19, 16\n7", cause: "--format decimal", format: Decimal, want: "A2131007@0"},
		{text: "Values\n32: 1 2\n34: 3 4", cause: "--format decimal", format: Decimal, want: "01020304@20"},
		{text: "10 2 3", cause: "--format decimal", format: Hex, want: "100203@0"},
		{text: "CA F 01", cause: "odd number"},
		{text: "CA F FF", cause: "odd number", format: Hex, want: "CA0FFF@0"},
		{text: "CA FE ; 20", cause: "semicolon", format: Hex, want: "CAFE20@0"},
		{text: "CA; FE; 0G", cause: "not hex"},
		{text: "0000000 162 157\n0000002", cause: "several bases"},
		{text: "0000000 ca fe\n0000002 01\n0000004", cause: "line 3"},
		{text: "Serial: CA FE\n" + plain, cause: "line 1"},
		{text: "A2 13 1O 91\n" + plain, cause: "line 1"},
		{text: "a2131O914142202331203b2f\n" + plain, cause: "line 1"},
		{text: "CA FE\nmore\n01 02", cause: "line 2"},
		{text: "Name: Bob\n1234", cause: "line 1"},
		{text: ruler16 + "00: ff XX", cause: "could not read"},
		{text: hxdRuler + strings.Replace(hxd, "41 42 07", "41 42   ", 1), cause: "text column"},
		{text: hxdRuler + strings.Replace(hxd, "10 91 ", "10 ", 1), cause: "line 4: its address is 10"},
		{text: "S1060010414207" + "5E\nS9030000FC", cause: "checksum is 5E and should be 5F"},
		{text: "S1060010414207" + "5F", cause: "cut short"},
		{text: "uint16_t a[] = {1, 2};", cause: "elements are not bytes"},
		{text: "char a[3] = {1, 2};", cause: "declared to have 3"},
		{text: "char a[] = {1,\n256};", cause: `line 2: "256"`},
		{text: "char a[] = {1};\nchar b[] = {2};", cause: "second array"},
		{text: "> FF B0 00 00 02\n< 6A 82 : File not found.", cause: "failed with 6A 82"},
		{text: "> FF B0 00 00 01\n< # 90 00 : Normal processing.\n< 00 : Normal processing.", cause: "no status word"},
		{text: "> FF B0 00 00 02\n< 01 90 00 : Normal processing.", cause: "asked for 2"},
		{text: "> 00 A4 04 00 01 41\n< 90 00 : Normal processing.\n> 00 B0 00 00 01\n< 01 90 00 : Normal processing.", cause: "selected file"},
	} {
		if got, err := parse("a.txt", []byte(c.text), Auto); err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%q: %v, %v; want %q", c.text, got, err, c.cause)
		}
		if got, err := parse("a.txt", []byte(c.text), c.format); c.want != "" && (err != nil || flatten(got) != c.want) {
			t.Errorf("%q as %s: %v, %v", c.text, c.format, got, err)
		}
	}
}

func TestRowThatStartsWithBlanks(t *testing.T) {
	for text, want := range map[string]string{
		ruler16 + "20:                                           41 42                  AB\n30: 43     C": "414243@2E",
		hxdRuler + "00000020                                            41 42                AB":          "4142@2E",
	} {
		if c, err := parse("a.txt", []byte(text), Auto); err != nil || flatten(c) != want {
			t.Errorf("%q: %v, %v", text, c, err)
		}
	}
}

func TestSkippedTitlesAreReported(t *testing.T) {
	file, err := Parse("a", []byte(otherFormats["Arduino"]), Auto)
	if err != nil || len(file.Titles) != 2 || file.Titles[1] != 4 {
		t.Errorf("%v, %v", file.Titles, err)
	}
}

func TestImageThatHoldsTextIsNotTakenForIt(t *testing.T) {
	for _, text := range []string{"char a[] = {1, 2};", "Name\n12345678\nend", otherFormats["scriptor"]} {
		image := "\xA2\x13\x10\x91 " + text + strings.Repeat("\xFF", 200)
		if c, err := parse("card.dump", []byte(image), Auto); !errors.Is(err, ErrAmbiguous) && (err != nil || string(c[0].Data) != image) {
			t.Errorf("%q: %v, %v", text, c, err)
		}
	}
}
