package hexfile

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"
	"unicode/utf16"
)

func parse(name string, data []byte, format Format) (Content, error) {
	file, err := Parse(name, data, format)
	return file.Content, err
}

func flatten(c Content) string {
	var data []byte
	for _, s := range c {
		data = append(data, s.Data...)
	}
	return fmt.Sprintf("%X@%X", data, c[0].Address)
}

func inUTF16(text string, high int) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		pair := [2]byte{byte(unit), byte(unit)}
		pair[high] = byte(unit >> 8)
		out = append(out, pair[:]...)
	}
	return string(out)
}

var sameBytes = []string{
	"CA FE 01 23", "ca fe\r\n\r\n01 23\r\n", "ca fe\r01 23", "CA,FE,01,23,", "ca:fe:01:23", "CA-FE;01\t23", "0xCA, 0XFE, 0x1, 0x23", `\xca\xfe\x01\x23`, "CAFE\n0123\n",
	"\uFEFFCA FE 01 23", "CA\u00A0FE 01 23\x1a", `"CA","FE","01","23"`, "# notes\nCA FE // and\n01 23 # more, in a legacy code page: \xFC",
	inUTF16("\uFEFFCA FE\r\n01 23", 1), inUTF16("\uFEFFCA FE 01 23", 0), inUTF16("CA FE 01 23", 1), inUTF16("CA FE 01 23", 0),
	"00000000: cafe 0123                                ...#\n", "00000000: ca fe 01 23  abcd", "0000: CA FE\n0002: 01 23",
	"00000000  ca fe 01 23                                       |...#|\n00000004\n", "000000 ca fe 01 23\n000004\n",
	"00: CA FE\n02: 01 23", "ca: fe: 01: 23", "0000: CA FE  01 23", "0000: CA FE  01 23  |...#|", "00000000: ca fe 01 23      AB|", "00000000: ca fe 01 23     12",
	":020002000123D8\n:02000000cafe36\n:00000001FF\n",
}

func TestSameBytes(t *testing.T) {
	for _, text := range sameBytes {
		for _, name := range []string{"a.hex", "a"} {
			if c, err := parse(name, []byte(text), Auto); err != nil || flatten(c) != "CAFE0123@0" {
				t.Errorf("%s %q: %v, %v", name, text, c, err)
			}
		}
	}
}

func TestRefusals(t *testing.T) {
	for text, want := range map[string]string{
		"": "empty", "\n# nothing\n": "no bytes", "CA 01\n0 1": "line 2: \"0\" has an odd", "Hello": "must hold hex", "\x00\x01\x02": "--format raw",
		"0000000 feca 2301\n0000004": "line 1", "00000000: 2301feca 00000000  ...#": "byte order",
		"00000020  ca fe 13 37": "could be an address", "000000 feca 3713\n000004": "byte order",
		"00000000: cafe\n00000003: 01": "line 2: its address is 3", "00000000  ca fe |..|\n*": "line 2: no address follows",
		":02000000CAFE37\n:00000001FF": "line 1: the record's checksum is 37 and should be 36", ":02000000CAFE36": "cut short",
		":02000000CAFE36\n:0100010001FD\n:00000001FF": "line 2: it overlaps line 1", ":02000004FFFFFC\n:0100000001FE\n:00000001FF": "beyond any card",
	} {
		if _, err := parse("a.hex", []byte(text), Auto); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", text, err, want)
		}
	}
}

func TestTextOrRaw(t *testing.T) {
	for _, c := range []struct {
		name, data string
		format     Format
		want       string // "" for ambiguous
	}{
		{name: "a", data: "1234", format: Auto, want: ""},
		{name: "a.bin", data: "12 34", format: Auto, want: ""},
		{name: "a.bin", data: "12 34 5G 78", format: Auto, want: ""},
		{name: "a.hex", data: "1234", format: Auto, want: "1234@0"},
		{name: "a", data: "# ключ доступа\nCA FE", format: Auto, want: ""}, {name: "a.hex", data: "# ключ доступа\nCA FE", format: Auto, want: "CAFE@0"},
		{name: "a", data: "1234", format: Hex, want: "1234@0"},
		{name: "a.hex", data: "12", format: Raw, want: "3132@0"},
		{name: "a.bin", data: "Hi", format: Auto, want: "4869@0"},
		{name: "a", data: "\xFF\xFE\xFF\xFF", format: Auto, want: "FFFEFFFF@0"},
		{name: "a", data: "\xA2\x13\x10\x91", format: Auto, want: "A2131091@0"},
		{name: "a", data: "\x00\x00", format: Auto, want: "0000@0"},
	} {
		content, err := parse(c.name, []byte(c.data), c.format)
		if errors.Is(err, ErrAmbiguous) != (c.want == "") || (c.want != "" && (err != nil || flatten(content) != c.want)) {
			t.Errorf("%+v: %v, %v", c, content, err)
		}
	}
}

func FuzzOurOutputReadsBack(f *testing.F) {
	f.Add(uint32(0xFFF8), []byte("ab|#  // cd * 12 34 and so on"))
	f.Fuzz(func(t *testing.T, offset uint32, data []byte) {
		address := int(offset % (MaxAddress / 2))
		if len(data) == 0 {
			return
		}
		dump := EncodeDump(address, data, []Mark{{Name: "header", Start: 0, End: address + 3, Colour: "33"}}, offset%2 == 0)
		for _, text := range [][]byte{dump, EncodeIntel(address, data), EncodeHex(data)} {
			c, err := parse("a.txt", text, Auto)
			if err != nil && strings.Contains(err.Error(), "status word") { // data that ends like a status word needs --format
				c, err = parse("a.txt", text, Hex)
			}
			if err == nil && bytes.Equal(text, EncodeHex(data)) {
				c.MoveTo(address)
			}
			if err != nil || flatten(c) != fmt.Sprintf("%X@%X", data, address) {
				t.Fatalf("%v\n%s", err, text)
			}
		}
	})
}

func FuzzParse(f *testing.F) {
	for _, text := range append(sameBytes, "00000000  00 00 |..|\n*\n00000010") {
		f.Add([]byte(text))
	}
	for _, text := range otherFormats {
		f.Add([]byte(text))
	}
	for _, c := range severalReadings {
		f.Add([]byte(c.text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, format := range []Format{Auto, Hex, Dump, DumpDecimal, Od, Decimal} {
			c, err := parse("a", data, format)
			for i, s := range c {
				if err == nil && (len(s.Data) == 0 || s.Address < 0 || (i > 0 && s.Address < c[i-1].End())) {
					t.Fatalf("segment %d of %v", i, c)
				}
			}
		}
	})
}
