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

// Lookup takes IANA's and the web's names. The empty one is UTF-8.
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

// Encode refuses a character that the encoding lacks.
func (e Encoding) Encode(text string) ([]byte, error) {
	if !utf8.ValidString(text) {
		return nil, fmt.Errorf("%q is not UTF-8, as the terminal or file should give it", text)
	}
	text = norm.NFC.String(text) // macOS gives accents as characters of their own
	data, done, err := transform.Bytes(e.codec.NewEncoder(), []byte(text))
	if err != nil {
		lacking, _ := utf8.DecodeRuneInString(text[done:])
		return nil, fmt.Errorf("%s has no %q", e.name, lacking)
	}
	return data, nil
}

// Decode gives UTF-8. Bytes that are no UTF-8 stay as they are, so that none is lost.
func (e Encoding) Decode(data []byte) (string, error) {
	if e.codec == unicode.UTF8 {
		return string(data), nil
	}
	text, err := e.codec.NewDecoder().Bytes(data)
	return string(text), err
}

// DecodeStored is Decode without the erased bytes and zeros that fill a card up.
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
