package apdu_test

import (
	"errors"
	"testing"

	"ifdmct/protocols/apdu"
)

func TestParse(t *testing.T) {
	for body, want := range map[string]apdu.Command{
		"":                       {},
		"\x00":                   {Expected: 256},
		"\x02ab":                 {Data: []byte("ab")},
		"\x02ab\x05":             {Data: []byte("ab"), Expected: 5},
		"\x00\x00\x00":           {Expected: 65536, Extended: true},
		"\x00\x00\x02ab":         {Data: []byte("ab"), Extended: true},
		"\x00\x00\x02ab\x01\x00": {Data: []byte("ab"), Expected: 256, Extended: true},
	} {
		got, err := apdu.Parse([]byte("\x00\x01\x02\x03" + body))
		if err != nil || string(got.Data) != string(want.Data) || got.Expected != want.Expected || got.Extended != want.Extended || got.Offset() != 0x0203 {
			t.Errorf("% X: %+v, %v", body, got, err)
		}
	}
	for _, raw := range []string{"abc", "head\x03ab", "head\x01abc", "head\x00\x01", "head\x00\x00\x02ab\x01", "head\x00\x00\x00\x01\x00"} {
		if _, err := apdu.Parse([]byte(raw)); !errors.Is(err, apdu.ErrMalformed) {
			t.Errorf("%q: %v", raw, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte("head\x00\x00\x02ab\x01\x00"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		c, err := apdu.Parse(raw)
		size, field := 4+len(c.Data), 1
		if c.Extended {
			size, field = size+1, 2
		}
		size += field * (min(len(c.Data), 1) + min(c.Expected, 1))
		if err == nil && size != len(raw) {
			t.Fatalf("%+v accounts for %d of %d bytes", c, size, len(raw))
		}
	})
}
