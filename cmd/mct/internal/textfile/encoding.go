package textfile

import (
	"bytes"
	"cmp"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
	"golang.org/x/text/unicode/norm"
)

// Encoding is a way of storing text.
type Encoding struct {
	name  string
	codec encoding.Encoding
}

// Lookup returns the encoding that has a name in IANA's registry or in the WHATWG's list for the web. An empty name means UTF-8.
func Lookup(name string) (Encoding, error) {
	name = strings.ToLower(cmp.Or(strings.TrimSpace(name), "utf-8"))
	usual := map[string]string{"ascii": "us-ascii", "latin-1": "latin1", "utf16": "utf-16", "utf16le": "utf-16le", "utf16be": "utf-16be"}
	codec, err := ianaindex.IANA.Encoding(cmp.Or(usual[name], name))
	if err != nil || codec == nil {
		codec, err = htmlindex.Get(name)
	}
	if err != nil {
		return Encoding{}, fmt.Errorf("there is no encoding %q: use a name such as utf-8, latin1, windows-1252 or utf-16le", name)
	}
	return Encoding{name: name, codec: codec}, nil
}

// Encode converts text from UTF-8. It refuses a character that the encoding lacks.
func (e Encoding) Encode(text string) ([]byte, error) {
	if !utf8.ValidString(text) {
		return nil, fmt.Errorf("%q is not UTF-8. The terminal or file that it comes from must use UTF-8", text)
	}
	text = norm.NFC.String(text) // macOS gives accents as characters of their own
	data, done, err := transform.Bytes(e.codec.NewEncoder(), []byte(text))
	if err != nil {
		lacking, _ := utf8.DecodeRuneInString(text[done:])
		return nil, fmt.Errorf("the encoding %s has no %q", e.name, lacking)
	}
	return data, nil
}

// Decode converts data to UTF-8. If the encoding is UTF-8 itself, invalid bytes are kept as they are, so that none is lost.
func (e Encoding) Decode(data []byte) (string, error) {
	if e.codec == unicode.UTF8 {
		return string(data), nil
	}
	text, err := e.codec.NewDecoder().Bytes(data)
	return string(text), err
}

// DecodeStored is like Decode, but first drops the FF bytes and zeros that pad a text on a card.
func (e Encoding) DecodeStored(data []byte) (string, error) {
	one, _ := e.Encode("a") // every encoding has it
	two, _ := e.Encode("aa")
	unit := max(len(two)-len(one), 1)
	data = data[:len(data)/unit*unit]
	for bytes.HasSuffix(data, bytes.Repeat([]byte{0xFF}, unit)) || bytes.HasSuffix(data, make([]byte, unit)) {
		data = data[:len(data)-unit]
	}
	return e.Decode(data)
}
