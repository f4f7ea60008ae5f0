package editor

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	tea "charm.land/bubbletea/v2"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/address"
	"ifdmct/cmd/mct/internal/hexfile"
)

// goAheadKey is the only key that writes, presents a code or quits without saving the edits. It does not occur in text, so nothing
// that is typed or pasted into the wrong place can do any of these.
const goAheadKey = "ctrl+y"

// letterKeys are shortcuts in the hex pane, where they cannot be mistaken for hex digits. Their commands only move the cursor.
var letterKeys = map[string]string{"g": "ctrl+g", "/": "ctrl+f", "n": "ctrl+n"}

func (m *model) press(key tea.KeyPressMsg) tea.Cmd {
	name := key.String()
	cancels := name == "esc" || name == "ctrl+c"
	switch {
	case m.exit != staying:
	case m.tooSmall():
		if name == "ctrl+q" || name == "ctrl+c" {
			return m.quit(keepingEdits)
		}
	case m.mode == working:
		if cancels {
			m.job.stop()
		}
	case m.mode == editing:
		m.message = ""
		return m.edit(name, key.Text)
	case cancels:
		m.backToEditing("")
	default:
		m.message = ""
		return m.answer(name, key.Text)
	}
	return nil
}

// answer handles a key during the review, a prompt or a question.
func (m *model) answer(name, text string) tea.Cmd {
	switch {
	case name == goAheadKey && m.mode.confirmsWrite():
		return m.goAhead()
	case name == goAheadKey && m.mode == askingQuit:
		return m.quit(losingEdits)
	case name == "ctrl+o" && m.mode == askingQuit:
		m.mode = askingFileToQuit
	case name == "enter":
		return m.takeLine()
	case m.mode == reviewing:
		m.scrollReview(name)
	case name == "backspace":
		_, size := utf8.DecodeLastRuneInString(m.input)
		m.input = m.input[:len(m.input)-size]
	case m.mode.takesText():
		m.input += text
	}
	return nil
}

func (m *model) takeLine() tea.Cmd {
	switch input := m.input; m.mode {
	case askingAddress:
		m.backToEditing("")
		m.goTo(input)
	case askingPattern:
		m.backToEditing("")
		m.search(input)
	case askingFile, askingFileToQuit:
		return m.takeFileName()
	default:
		m.message = "Enter does nothing here: Ctrl-Y goes ahead."
	}
	return nil
}

func (m *model) edit(name, text string) tea.Cmd {
	if command, ok := letterKeys[name]; ok && !m.inText {
		name, text = command, ""
	}
	if text != "" {
		m.enter(text)
		return nil
	}
	wasHalfTyped := m.halfTyped
	m.halfTyped = false
	page := rowSize * m.rows()
	if step, ok := map[string]int{"left": -1, "right": 1, "up": -rowSize, "down": rowSize, "pgup": -page, "pgdown": page}[name]; ok {
		m.moveTo(m.cursor + step)
	}
	switch name {
	case "home":
		m.moveTo(0)
	case "end":
		m.moveTo(len(m.data))
	case "tab", "shift+tab":
		m.inText = !m.inText
	case "delete":
		m.put([]byte{client.Erased})
	case "backspace":
		if !wasHalfTyped {
			m.moveTo(m.cursor - 1)
		}
		if m.kind(m.cursor)&changed != 0 {
			m.set(m.cursor, m.Memory[m.cursor], false)
		}
	case "ctrl+z":
		if at, ok := m.undo(); ok {
			m.moveTo(at)
		}
	case "ctrl+g":
		m.mode = askingAddress
	case "ctrl+f":
		m.mode = askingPattern
	case "ctrl+n":
		m.findFrom(m.cursor + 1)
	case "ctrl+s", "ctrl+w":
		return m.startReview()
	case "ctrl+o":
		if len(m.edits()) == 0 {
			m.message = "Nothing has been changed."
			return nil
		}
		m.mode = askingFile
	case "ctrl+q", "ctrl+c", "esc":
		if !m.hasUnsavedEdits() {
			return m.quit(keepingEdits)
		}
		m.mode = askingQuit
	}
	return nil
}

func (m *model) moveTo(at int) { m.cursor = min(max(at, 0), len(m.data)-1) }

// mayChange reports whether the n bytes from the cursor on may be edited. If not, it shows the reason.
func (m *model) mayChange(n int) bool {
	if m.cursor+n > len(m.data) {
		m.message = "That runs past the end of the card."
		return false
	}
	for _, k := range m.Kinds[m.cursor:][:n] {
		switch {
		case k&Protected != 0:
			m.message = "That byte is protected, and can never change."
		case k&Secret != 0:
			m.message = "That is the counter or the code: use `mct change-code`."
		case k&Header != 0 && !m.AllowHeader:
			m.message = "That is the header, which readers need. --allow-header lets you edit it."
		default:
			continue
		}
		return false
	}
	return true
}

// put overwrites bytes at the cursor, and moves past them.
func (m *model) put(data []byte) {
	if !m.mayChange(len(data)) {
		return
	}
	for i, b := range data {
		m.set(m.cursor+i, b, i > 0)
	}
	m.moveTo(m.cursor + len(data))
}

// enter handles characters that are typed into the hex or the text pane.
func (m *model) enter(text string) {
	digit, err := strconv.ParseUint(text, 16, 4)
	switch {
	case m.inText:
		m.put([]byte(text))
	case text == " ":
	case err != nil:
		m.message = "Type hex digits here, or press Tab to type text."
	case !m.mayChange(1):
	case m.halfTyped:
		m.set(m.cursor, m.data[m.cursor]&0xF0|byte(digit), true)
		m.halfTyped = false
		m.moveTo(m.cursor + 1)
	default:
		m.set(m.cursor, m.data[m.cursor]&0x0F|byte(digit)<<4, false)
		m.halfTyped = true
	}
}

func (m *model) paste(text string) {
	switch {
	case m.exit != staying, m.tooSmall():
	case m.mode.takesText():
		m.input += strings.TrimSpace(text)
	case m.mode != editing:
	case m.inText:
		m.put([]byte(text))
	default:
		data, err := hexfile.ParseBytes(text)
		if err != nil {
			m.message = fmt.Sprintf("Nothing was pasted: %v.", err)
			return
		}
		m.halfTyped = false
		m.put(data)
	}
}

// goTo moves the cursor to an address. The input is always hex, like the addresses on the screen.
func (m *model) goTo(input string) {
	at, err := address.Parse("0x" + strings.TrimPrefix(strings.ToLower(strings.TrimSpace(input)), "0x"))
	if err != nil || at >= len(m.data) {
		m.message = fmt.Sprintf("Give an address in hex, up to %X.", len(m.data)-1)
		return
	}
	m.moveTo(at)
}

func (m *model) search(input string) {
	m.pattern = []byte(input)
	// In the hex pane, search for bytes if the input is valid hex, and for text otherwise.
	if data, err := hexfile.ParseBytes(input); err == nil && !m.inText {
		m.pattern = data
	}
	m.findFrom(m.cursor)
}

func (m *model) findFrom(from int) {
	at := m.find(m.pattern, from)
	if at < 0 || len(m.pattern) == 0 {
		m.message = "Not found."
		return
	}
	m.moveTo(at)
}
