package editor

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode"

	tea "charm.land/bubbletea/v2"
	"github.com/charmbracelet/x/ansi"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
)

const (
	rowSize    = 16
	mapCells   = 64
	otherLines = 8 // the title, column headings, map, map pointer, legend, two status lines and keys

	hexColumn  = 7
	textColumn = hexColumn + 3*rowSize + 3
	minWidth   = textColumn + rowSize + 1
)

func (m *model) rows() int { return max(m.height-otherLines, 1) }

func (m *model) tooSmall() bool { return m.width < minWidth || m.height <= otherLines }

// paint always adds the colour codes. Bubble Tea removes them if the user or the terminal wants no colour.
func paint(text, rendition string) string {
	if rendition == "" {
		return text
	}
	return "\x1b[" + rendition + "m" + text + "\x1b[m"
}

// View implements tea.Model.
func (m *model) View() tea.View {
	v := tea.View{AltScreen: true}
	if m.tooSmall() {
		v.SetContent(ansi.Wrap(fmt.Sprintf("The editor needs %d columns and %d lines. Ctrl-Q quits, and saves any edits to a file.", minWidth, otherLines+1), m.width, ""))
		return v
	}
	body := m.dumpLines()
	if m.mode.confirmsWrite() {
		lines := m.reviewLines()
		body = append([]string{fmt.Sprintf("%-17s%-27s%s", "Review", "on the card", "new")}, lines[min(m.reviewTop, len(lines)):]...)
	}
	body = append(body, make([]string, m.rows()+1)...)[:m.rows()+1]
	lines := append(append([]string{m.title()}, body...), m.mapLine(), m.pointerLine(), m.legend(), "", "", m.keys())
	// A status of more than two lines covers what is above it.
	status := strings.Split(ansi.Wrap(harmless(m.status()), m.width, ""), "\n")
	keysAt := len(lines) - 1
	copy(lines[max(keysAt-max(len(status), 2), 0):keysAt], status)
	for i, line := range lines {
		lines[i] = ansi.Truncate(line, m.width, "")
	}
	v.SetContent(strings.Join(lines, "\n"))
	if m.mode == editing {
		v.Cursor = tea.NewCursor(m.cursorColumn(), 2+m.cursor/rowSize-m.top)
	}
	return v
}

// harmless replaces control characters with spaces. Use it for text that may come from a card or a reader.
func harmless(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsGraphic(r) {
			return r
		}
		return ' '
	}, text)
}

func (m *model) cursorColumn() int {
	column := m.cursor % rowSize
	switch {
	case m.inText:
		return textColumn + column
	case m.halfTyped:
		return hexColumn + 3*column + column/8 + 1
	}
	return hexColumn + 3*column + column/8
}

func (m *model) title() string {
	title := fmt.Sprintf("%s, %d bytes, %d changed", display.CardName(m.Type), len(m.data), m.count(changed))
	if m.DryRun {
		title += ", dry run"
	}
	switch m.present {
	case m.insertion:
	case 0:
		title += "   CARD REMOVED: your edits are kept"
	default:
		title += "   CARD INSERTED: it may be another card"
	}
	return paint(title, "1")
}

func (m *model) dumpLines() []string {
	lines := []string{"       00 01 02 03 04 05 06 07  08 09 0A 0B 0C 0D 0E 0F   0123456789ABCDEF"}
	for start := m.top * rowSize; start < len(m.data) && len(lines) <= m.rows(); start += rowSize {
		var hex, text strings.Builder
		for i, b := range m.data[start:min(start+rowSize, len(m.data))] {
			mark := m.kind(start + i).marker()
			rendition := mark.colour
			if start+i == m.cursor {
				rendition = strings.TrimPrefix(rendition+";7", ";")
			}
			if i == rowSize/2 {
				hex.WriteByte(' ')
			}
			hex.WriteString(paint(string(mark.symbol), mark.colour) + paint(fmt.Sprintf("%02X", b), rendition))
			if b < ' ' || b > '~' {
				b = '.'
			}
			text.WriteString(paint(string(b), rendition))
		}
		lines = append(lines, fmt.Sprintf("%05X %s  |%s|", start, hex.String(), text.String()))
	}
	return lines
}

func (m *model) reviewLines() (lines []string) {
	for _, c := range m.review.Changes {
		lines = append(lines, display.SideBySide(c, "->")...)
	}
	if lines == nil {
		return []string{"This card holds your edits already."}
	}
	return lines
}

// mapLine draws the whole card in one line, with one character for each 64th of it.
func (m *model) mapLine() string {
	var line strings.Builder
	for cell := range mapCells {
		var kinds Kind
		plain := "."
		for at := cell * len(m.data) / mapCells; at < (cell+1)*len(m.data)/mapCells; at++ {
			kinds |= m.kind(at)
			if m.data[at] != client.Erased {
				plain = "o"
			}
		}
		if kinds != 0 {
			plain = paint(string(kinds.marker().symbol), kinds.marker().colour)
		}
		line.WriteString(plain)
	}
	return "Map   [" + line.String() + "]"
}

// pointerLine underlines the part of the map that is on the screen.
func (m *model) pointerLine() string {
	cell := func(at int) int { return min(at, len(m.data)-1) * mapCells / len(m.data) }
	first, last, cursor := cell(m.top*rowSize), cell((m.top+m.rows())*rowSize-1), cell(m.cursor)
	return strings.Repeat(" ", hexColumn+first) + strings.Repeat("-", max(cursor-first, 0)) + "|" + strings.Repeat("-", max(last-cursor, 0))
}

func (m *model) legend() string {
	var items []string
	for _, mark := range markers {
		if mark.kind != unsure || len(m.unfinished) > 0 {
			items = append(items, paint(string(mark.symbol)+mark.name, mark.colour))
		}
	}
	return strings.Join(items, "  ") + "  o data"
}

func sentences(parts ...string) string {
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), " ")
}

func damageWarning(verb string, areas []client.Area) string {
	if len(areas) == 0 {
		return ""
	}
	var names []string
	for _, a := range areas {
		names = append(names, a.Name)
	}
	return fmt.Sprintf("WARNING: this write %s %s.", verb, strings.Join(names, ", "))
}

func (m *model) status() string {
	if m.mode != editing {
		return sentences(m.message, m.prompt())
	}
	status := cmp.Or(m.message, fmt.Sprintf("0x%02X (%d): %02X  %v", m.cursor, m.cursor, m.data[m.cursor], m.kind(m.cursor)))
	if len(m.unfinished) > 0 {
		return sentences(m.unfinishedWarning(), "With that card in, ^S writes them again.", status)
	}
	return status
}

func (m *model) prompt() string {
	switch m.mode {
	case askingAddress:
		return "Go to address, in hex: " + m.input
	case askingPattern:
		return map[bool]string{false: "Find hex or text: ", true: "Find text: "}[m.inText] + m.input
	case askingFile, askingFileToQuit:
		return fmt.Sprintf("Save the edits to a new file (%s): %s", freeName("."), m.input)
	case askingCode:
		return fmt.Sprintf("Tries left: %d. Type the code (%d hex digits), then Ctrl-Y: %s", m.wanted.tries, 2*m.wanted.size, strings.Repeat("*", len(m.input)))
	case askingLastTry:
		return "This is the card's last try: a wrong code blocks it for good. To go ahead, type yes, then Ctrl-Y: " + m.input
	case askingOtherCard:
		return m.describeOtherCard() + " To write to it, type yes, then Ctrl-Y: " + m.input
	case askingQuit:
		return cmp.Or(m.unfinishedWarning(), "Your edits are not written.") + " Save the edits to a file, or lose them?"
	case reviewing:
		return sentences(damageWarning("damages", m.review.Damages), fmt.Sprintf("Lines of changes: %d.", len(m.reviewLines())), m.describeOtherCard())
	default:
		return m.job.String()
	}
}

func (m *model) keys() string {
	switch m.mode {
	case editing:
		return "Tab hex/text  ^G go  ^F find  ^N next  ^Z undo  ^S write  ^O save  ^Q quit"
	case reviewing:
		return "^Y write  Esc back  Up, Down scroll"
	case askingOtherCard, askingCode, askingLastTry:
		return "^Y write  Esc back"
	case askingQuit:
		return "^O save and quit  ^Y lose them and quit  Esc back"
	case working:
		return "Esc stop"
	default:
		return "Enter go ahead  Esc back"
	}
}
