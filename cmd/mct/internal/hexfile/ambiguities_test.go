package hexfile

import (
	"strings"
	"testing"
)

const (
	row0 = "A2 13 10 91 FF FF 81 15 FF FF FF FF FF FF FF FF"
	row1 = "FF FF FF FF FF D2 76 00 00 04 00 FF FF FF FF FF"
)

func TestAmbiguitiesAreNamed(t *testing.T) {
	for ambiguity, texts := range map[string][]string{
		"line 2: it has 15 bytes": {row0 + "\n" + row1[3:] + "\n" + row1, row0 + "\n" + row1[3:] + "\n" + row1 + "\nFF"},
		"line 1: it has 15 bytes": {row0[3:] + "\n" + row1, "00000000  " + row0[3:] + "  |................|  header 0x00-0x03"},
		"line 3: it has 17 bytes": {row0 + "\n" + row1 + "\n" + row1 + " FF"},
		"line 3: it has 3 bytes":  {"01020304\n01020304\n010203\n01020304"},
		"could be an address": {
			"20 " + row1, "0020 CA FE 13 37", "0x20 CA FE 13 37", "0x20: 0xCA 0xFE", "20:CA FE 13 37", "20: CAFE 1337", "20  CA FE 13 37", "20\tCA FE 13 37",
			"[20] CA FE 13 37", "20 - CA FE 13 37", "00 CA FE 13 37\n04 01 02 03 04", "00 " + row0 + "\n10 " + row1[3:] + "\n20 " + row1,
			"00 " + row0 + "\n17 " + row1, "00 01 02 03\n0000: CA FE 13 37",
		},
		"date or time": {
			"2026-12-20\n" + row0, "12:30:45\n" + row0, "12:30\nCA FE", "2026-12-20 12:30:45\nCA FE", "20-12-2026\nCA FE", "20261220\nCA FE",
			"CA FE\n2026-12-20", "12:30:45\n0000: CA FE", "2026-12-20,,,\nCA,FE,13,37",
		},
		"status word": {row0 + "\n90 00", "CA FE\n9000\n", row0 + " 90 00", "CA FE 13 37 90 00", row0 + "\n90 00\n" + row1, "CA\n62 82"},
		"swapped":     {" 13a2 9110 ffff 1581\n", " feca\n", " 911013a2 1581ffff\n", " 011642 110420\n", "13a2 9110 ffff 1581 6548 6c6c 2c6f 7720"},
		"byte order": {
			"00000000: 13a2 9110 ffff 1581 6548 6c6c 2c6f 7720  ........Hello, w", "00000000: 13a2 9110                                ....",
			"00000000: 6c6c6548                             Hell", "00000000: 6548 6c6c   6f                           Hello",
		},
		"is not hex": {row0 + "\nMy card\n" + row1, "< " + row0},
	} {
		for _, text := range texts {
			for _, name := range []string{"a.hex", "a", "a.bin"} {
				c, err := parse(name, []byte(text), Auto)
				// A file whose name suggests raw bytes may hold text that is meant for the card as it is. But text that parses as hex must never
				// be taken for raw bytes.
				if name == "a.bin" && (err != nil || ambiguity == "is not hex") {
					continue
				}
				if err == nil || !strings.Contains(err.Error(), ambiguity) || strings.Contains(err.Error(), "--format raw") {
					t.Errorf("%s %q: %v, %v; want %q", name, text, c, err, ambiguity)
				}
			}
		}
	}
}

func TestAmbiguitiesAreSettled(t *testing.T) {
	both := strings.ReplaceAll(row0+row1, " ", "")
	for _, c := range []struct {
		text   string
		format Format
		want   string
	}{
		{text: "20 " + row0 + "\n30 " + row1, want: both + "@20"},
		{text: strings.ReplaceAll("00 "+row0+"\n10 "+row1, " ", ";"), want: both + "@0"},
		{text: "00 " + row0 + "\n16 " + row1, want: both + "@0"},
		{text: "20: CA FE", want: "CAFE@20"},
		{text: "0x20 CA FE 13", format: Dump, want: "CAFE13@20"},
		{text: "0x20 CA FE 13", format: Hex, want: "20CAFE13@0"},
		{text: row0[3:] + "\n" + row1, format: Hex, want: both[2:] + "@0"},
		{text: "CA FE\n90 00", format: Hex, want: "CAFE9000@0"},
		{text: "00000000: a213 1091  ....", format: Dump, want: "A2131091@0"},
		{text: "00000000: 0000 1091 ffff 8115 4865 6c6c 6f2c 0077  AB......Hello, w", want: "00001091FFFF811548656C6C6F2C0077@0"},
		{text: "CAFE 1337", want: "CAFE1337@0"},
		{text: "CA FE\n01 23 45\n06", want: "CAFE01234506@0"},
		{text: "ca:fe:01:23\n12:34", want: "CAFE01231234@0"},
		{text: row0 + "\n" + row1[:5], want: both[:36] + "@0"},
	} {
		if content, err := parse("a.hex", []byte(c.text), c.format); err != nil || flatten(content) != c.want {
			t.Errorf("%+v: %v, %v", c, content, err)
		}
	}
}
