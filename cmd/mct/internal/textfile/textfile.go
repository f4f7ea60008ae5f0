// Package textfile reads text as editors, terminals and spreadsheets save it.
package textfile

import (
	"bytes"
	"iter"
	"strings"
	"unicode"

	"golang.org/x/text/encoding"
	unicodetext "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Decode tries UTF-8, UTF-16 and UTF-32 on a file. ok reports whether one of them gives text that is mostly ASCII. If none does,
// text is the decoding with the most ASCII in it.
func Decode(data []byte) (text string, ok bool) {
	text, best := string(bytes.ToValidUTF8(data, []byte("\uFFFD"))), 0.3 // even random bytes give a little ASCII in some encoding
	for _, e := range []encoding.Encoding{
		unicodetext.UTF8BOM,
		unicodetext.UTF16(unicodetext.LittleEndian, unicodetext.UseBOM), unicodetext.UTF16(unicodetext.BigEndian, unicodetext.UseBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		decoded, err := e.NewDecoder().Bytes(data)
		if share := plainShare(string(decoded)); err == nil && share > best {
			text, best = string(decoded), share
		}
		// The margin allows for a few letters of a legacy code page, in a comment or in a dump's text column.
		if best >= 0.9 {
			return text, true
		}
	}
	return text, false
}

func plainShare(text string) float64 {
	all, plain := 0, 0
	for _, r := range text {
		all++
		switch {
		case r == 0:
			return 0
		case unicode.IsSpace(r) || (r >= ' ' && r <= '~') || r == '\x1b':
			plain++
		}
	}
	if all == 0 {
		return 1
	}
	return float64(plain) / float64(all)
}

var marks = strings.NewReplacer("\r\n", "\n", "\r", "\n", "\uFEFF", "", "\u200B", "", "\x1a", "", "\u00A0", " ")

// Tidy turns every line end into a line feed, and every no-break space into a plain space. It drops byte-order marks, zero-width
// spaces and Ctrl-Z.
func Tidy(text string) string {
	return marks.Replace(text)
}

// Plain is like Tidy, but also removes the escape sequences that colour text on a terminal.
func Plain(text string) string {
	const colourStart = "\x1b["
	var plain strings.Builder
	for {
		before, after, found := strings.Cut(text, colourStart)
		plain.WriteString(before)
		if !found {
			return Tidy(plain.String())
		}
		var isColour bool
		if text, isColour = strings.CutPrefix(strings.TrimLeft(after, "0123456789;"), "m"); !isColour {
			plain.WriteString(colourStart)
			text = after
		}
	}
}

// Lines yields the lines of the Plain text, with their numbers from 1.
func Lines(text string) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		number := 0
		for line := range strings.SplitSeq(Plain(text), "\n") {
			number++
			if !yield(number, line) {
				return
			}
		}
	}
}
