// Package display formats the tool's text output.
package display

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"ifdmct/client"
)

// Escape makes text from a card, a reader or a file harmless to a terminal. Line ends are kept.
func Escape(text string) string {
	var b strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		if r == '\n' || (unicode.IsGraphic(r) && (r != utf8.RuneError || size > 1)) {
			b.WriteString(text[:size])
		} else {
			b.WriteString(strings.Trim(strconv.QuoteToASCII(text[:size]), `"`))
		}
		text = text[size:]
	}
	return b.String()
}

// Page collects a command's text output.
type Page struct{ strings.Builder }

// Linef adds exactly one line. Line ends and control characters in the arguments are escaped.
func (p *Page) Linef(format string, arguments ...any) {
	p.WriteString(strings.ReplaceAll(Escape(fmt.Sprintf(format, arguments...)), "\n", `\n`) + "\n")
}

// Field adds a line with a label and a value.
func (p *Page) Field(label string, value any) { p.Linef("%-20s%v", label+":", value) }

// Change adds the lines of SideBySide, indented.
func (p *Page) Change(c client.Change, between string) {
	for _, line := range SideBySide(c, between) {
		p.Linef("  %s", line)
	}
}

// SideBySide shows a range's old and new bytes, eight to a line.
func SideBySide(c client.Change, between string) (lines []string) {
	for i := 0; i < c.Length; i += 8 {
		end := min(i+8, c.Length)
		old := strings.Repeat("?? ", end-i)[:3*(end-i)-1]
		if !c.Unread {
			old = Hex(c.Old[i:end]).String()
		}
		lines = append(lines, fmt.Sprintf("%-15v %-23v %s %v", client.Span{Offset: c.Offset + i, Length: end - i}, old, between, Hex(c.New[i:end])))
	}
	return lines
}

// Hex is bytes that are shown in hex: with spaces in text, and without in JSON.
type Hex []byte

// MarshalText implements encoding.TextMarshaler.
func (h Hex) MarshalText() ([]byte, error) { return fmt.Appendf(nil, "%X", []byte(h)), nil }

func (h Hex) String() string { return fmt.Sprintf("% X", []byte(h)) }

// ListSpans lists all the spans. If there are none, it returns "none".
func ListSpans(spans []client.Span) string {
	if len(spans) == 0 {
		return "none"
	}
	var texts []string
	for _, s := range spans {
		texts = append(texts, s.String())
	}
	return strings.Join(texts, ", ")
}

// Summarise lists up to four spans. If there are more, it gives their number and the range within which they lie.
func Summarise(spans []client.Span) string {
	const few = 4
	if len(spans) > few {
		return fmt.Sprintf("%d ranges within %v", len(spans), client.Extent(spans))
	}
	return ListSpans(spans)
}

// genericNames has the wording for the type names that the driver gives a card when it knows the bus but no particular chip.
var genericNames = map[string]string{"i2c": "I2C card", "2wbp": "2-wire card"}

// CardName returns a card's type as a sentence names it: "sle4442", or "I2C card" for an I2C card of unknown size.
// JSON reports keep the type name itself.
func CardName(typeName string) string { return cmp.Or(genericNames[typeName], typeName) }

// ACard returns CardName with its indefinite article: "an sle4442", "a 24c02" or "an I2C card".
func ACard(typeName string) string {
	name := CardName(typeName)
	if strings.HasPrefix(name, "2") {
		return "a " + name
	}
	return "an " + name
}

// CountBytes says "1 byte" or "2 bytes".
func CountBytes(n int) string {
	if n == 1 {
		return "1 byte"
	}
	return strconv.Itoa(n) + " bytes"
}
