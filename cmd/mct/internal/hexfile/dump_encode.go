package hexfile

import (
	"fmt"
	"slices"
	"strings"

	"ifdmct/client"
)

// Mark names a range of a dump.
type Mark struct {
	Name       string
	Start, End int
	Colour     string // an ANSI graphic rendition, such as "33"
}

// EncodeDump formats bytes as hexdump -C does. After each row, it names the marks that cover bytes of that row. Where marks
// overlap, the later mark's colour is used.
func EncodeDump(address int, data []byte, marks []Mark, coloured bool) []byte {
	paint := func(text, rendition string) string {
		if !coloured || rendition == "" {
			return text
		}
		return "\x1b[" + rendition + "m" + text + "\x1b[0m"
	}
	var out strings.Builder
	for row := range slices.Chunk(data, rowSize) {
		var renditions [rowSize]string
		var notes []string
		for _, m := range marks {
			if first, end := max(m.Start, address), min(m.End, address+len(row)); first < end {
				notes = append(notes, paint(m.Name+" "+client.Span{Offset: first, Length: end - first}.String(), m.Colour))
				for at := first; at < end; at++ {
					renditions[at-address] = m.Colour
				}
			}
		}
		fmt.Fprintf(&out, "%08x ", address)
		for i := range rowSize {
			cell := "  "
			if i < len(row) {
				cell = paint(fmt.Sprintf("%02x", row[i]), renditions[i])
			}
			if i == rowSize/2 {
				cell = " " + cell
			}
			out.WriteString(" " + cell)
		}
		out.WriteString("  " + strings.TrimSpace("|"+printable(row)+"|  "+strings.Join(notes, ", ")) + "\n")
		address += len(row)
	}
	return []byte(out.String())
}

func printable(data []byte) string {
	text := slices.Clone(data)
	for i, b := range text {
		if b < ' ' || b > '~' {
			text[i] = '.'
		}
	}
	return string(text)
}
