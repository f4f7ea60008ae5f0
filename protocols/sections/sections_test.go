package sections_test

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"ifdmct/protocols/sections"
)

func read(image []byte) (sections.Layout, error) {
	return sections.Read(func(address, n int) ([]byte, error) { return image[address : address+n : len(image)], nil }, len(image))
}

func card(start string) []byte {
	return append([]byte(start), bytes.Repeat([]byte{0xFF}, 64-len(start))...)
}

func TestRead(t *testing.T) {
	const header = "\xA2\x13\x10\x84"
	type ranges = []sections.Range
	for name, c := range map[string]struct {
		start string
		want  ranges // the DIR, then each application's data and extension area
	}{
		"AID alone":                  {header + "\x4F\x01A\x40\x02hi", ranges{{4, 3}, {7, 4}, {11, 53}}},
		"one template":               {header + "\x61\x03\x4F\x01A\x60\x81\x00", ranges{{4, 5}, {9, 3}, {12, 52}}},
		"two applications":           {header + "\x30\x10\x61\x06\x4F\x01A\x51\x01\x1A\x61\x06\x4F\x01B\x51\x01\x16\x40\x01x\xFF\x40\x00", ranges{{4, 18}, {26, 2}, {28, 36}, {22, 3}, {25, 1}}},
		"4.2 data as a sequence":     {header + "\x30\x10\x61\x06\x4F\x01A\x51\x01\x1A\x61\x06\x4F\x01B\x51\x01\x16\x30\x02\x80\x00\x40\x00", ranges{{4, 18}, {26, 2}, {28, 36}, {22, 4}, {26, 0}}},
		"4.1 a tag of three bytes":   {header + "\x61\x09\xDF\x82\x01\x02\xAA\xBB\x4F\x01A\x40\x00", ranges{{4, 11}, {15, 2}, {17, 47}}},
		"4.1 a length of five bytes": {header + "\x4F\x01A\x40\x84\x00\x00\x00\x01x", ranges{{4, 3}, {7, 7}, {14, 50}}},
		"blank":                      {"\xA2\x13\x10\x91", ranges{{}}},
		"no DIR reference":           {"\xA2\x13\x10\x04\x4F\x01A\x40\x00", ranges{{}}},
		"DIR too long":               {header + "\x4F\x7FA", ranges{{}}},
		"data too long":              {header + "\x4F\x01A\x40\x7F", ranges{{4, 3}, {}, {}}},
		"path into header":           {header + "\x30\x08\x61\x06\x4F\x01A\x51\x01\x00", ranges{{4, 10}, {}, {}}},
	} {
		layout, err := read(card(c.start))
		got := ranges{layout.Directory}
		for _, a := range layout.Applications {
			got = append(got, a.Data, a.Extension)
		}
		if err != nil || !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s: %v, %v", name, got, err)
		}
	}
}

func TestShortManufacturerObject(t *testing.T) {
	layout, _ := read(card("\xA2\x13\x10\x88\x46\x02\x81\x15\x4F\x01A"))
	if m := layout.Manufacturer; m == nil || m.ChipMaker != 0x81 || m.ChipType != 0x15 || len(m.Serial) != 0 || layout.ATRData.Size != 4 {
		t.Errorf("%+v", layout)
	}
}

func TestManufacturerObjectInASequence(t *testing.T) {
	layout, err := read(card("\xA2\x13\x10\x8A\x30\x04\x46\x02\x81\x15"))
	if m := layout.Manufacturer; err != nil || m == nil || m.ChipMaker != 0x81 || m.ChipType != 0x15 {
		t.Errorf("%+v, %v", m, err)
	}
}

func TestPathIsAnAddressOfAnyLength(t *testing.T) {
	for path, want := range map[string]int{
		"\x02\x00": 0x200, "\x00\x02\x00": 0x200, "\x01\x02\x00": 0x10200, "\x00\x01\x02\x00": 0x10200,
		"\x3F\x00": 0x3F00, "\x3F\x00\x02\x00": 0x200,
		"\x02\x02\x00": 0, "\x01\x00\x00\x00\x00\x00\x00\x00\x02\x00": 0, // past the end, and never the data at 0x200
	} {
		image := bytes.Repeat([]byte{0xFF}, 128<<10)
		copy(image, append([]byte("\x82\x5B\x10\x84"), sections.Encode(0x30, sections.Encode(0x61, append([]byte("\x4F\x01A"), sections.Encode(0x51, []byte(path))...)))...))
		for _, address := range []int{0x200, 0x3F00, 0x10200} {
			copy(image[address:], "\x40\x01x")
		}
		layout, err := read(image)
		if got := layout.Applications[0].Data.Start; err != nil || got != want || (layout.Fault != nil) != (want == 0) {
			t.Errorf("path % X leads to 0x%X, want 0x%X; %v, %v", path, got, want, err, layout.Fault)
		}
	}
}

func TestDirectoryIsEncodedAgainWithAllThatItHeld(t *testing.T) {
	const directory = "\x30\x1C" + "\x61\x0D\x4F\x01A\xDF\x82\x01\x02\xAA\xBB\x51\x02\x02\x00" + "\x53\x01x" + "\x61\x08\x4F\x01B\x51\x03\x01\x02\x00"
	image := bytes.Repeat([]byte{0xFF}, 128<<10)
	copy(image, "\x82\x5B\x10\x84"+directory)
	copy(image[0x200:], "\x40\x00")
	copy(image[0x10200:], "\x40\x00")
	layout, err := read(image)
	if got := sections.EncodeDirectory(layout.Applications, true); err != nil || layout.Fault != nil || string(got) != directory {
		t.Errorf("% X, %v, %v", got, err, layout.Fault)
	}
}

func TestErrorOfTheMemoryIsNoBlankCard(t *testing.T) {
	broken, image := errors.New("broken"), card("\xA2\x13\x10\x84\x4F\x01A\x40\x00")
	for reads := range 4 {
		_, err := sections.Read(func(address, n int) ([]byte, error) {
			reads--
			if reads < 0 {
				return nil, broken
			}
			return image[address : address+n], nil
		}, len(image))
		if !errors.Is(err, broken) {
			t.Errorf("got %v", err)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(card("\xA2\x13\x10\x88\x46\x02\x81\x15\x30\x08\x61\x06\x4F\x01A\x51\x01\x12\x60\x81\x03\x5F\x20\x00"))
	f.Fuzz(func(t *testing.T, image []byte) {
		layout, err := read(slices.Clip(image))
		for _, a := range layout.Applications {
			if a.Extension.End() > len(image) || (a.Data.Size > 0 && a.Data.Start < layout.Directory.End()) {
				t.Fatalf("%+v lies outside its place", a)
			}
		}
		if _, objectsErr := sections.Objects(image); err != nil || (objectsErr != nil && !errors.Is(objectsErr, sections.ErrMalformed)) {
			t.Fatal(err, objectsErr)
		}
	})
}

func TestFaultIsNamed(t *testing.T) {
	const header = "\xA2\x13\x10\x84"
	for start, want := range map[string]string{
		"\xA2\x13\x10\x91":                   "<nil>",
		header + "\x4F\x01A\x40\x00":         "<nil>",
		"\xA2\x13\x10\xF0":                   "past the end",
		header + "Hello":                     "the DIR at 0x04 starts with 48",
		header + "\x4F\x7FA":                 "the DIR at 0x04 claims 127 bytes",
		header + "\x4F\x80":                  "no valid length",
		header + "\x30\x00":                  "claims 0 bytes",
		header + "\x30\x02\x61\x05":          "the DIR holds a malformed data object: tag 61 claims 5 bytes",
		header + "\x30\x02\x62\x00":          "entry 1 of the DIR has the tag 62",
		header + "\x61\x02\x50\x00":          "entry 1 of the DIR has no AID",
		header + "\x4F\x01A":                 "application 41 is missing at 0x07",
		header + "\x4F\x01A\x41\x00":         "starts with 41",
		header + "\x30\x05\x61\x03\x4F\x01A": "the path to the data of application 41 is missing",
		header + "\x30\x10\x61\x06\x4F\x01A\x51\x01\x16\x61\x06\x4F\x01B\x51\x01\x18\x40\x02\x40\x00": "runs into the next application, at 0x18",
	} {
		layout, err := read(card(start))
		if got := fmt.Sprint(layout.Fault); err != nil || !strings.Contains(got, want) {
			t.Errorf("% X: %s, %v; want %s", start, got, err, want)
		}
	}
}

func TestEncodingAgreesWithDecoding(t *testing.T) {
	for _, length := range []int{0, 127, 128, 255, 256, 65535, 65536} {
		object := sections.Encode(sections.PlainData, make([]byte, length))
		_, head, got, err := sections.Head(object)
		if err != nil || got != length || head+length != len(object) || sections.Size(length) != len(object) {
			t.Errorf("%d: % X, %v", length, object[:head], err)
		}
		if sections.Room(len(object)) != length || (length > 0 && sections.Room(len(object)-1) != length-1) {
			t.Errorf("%d bytes have room for %d", len(object), sections.Room(len(object)))
		}
	}
}
