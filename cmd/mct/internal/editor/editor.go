// Package editor is the full-screen editor of `mct edit`. It reaches the card only through Reader.
package editor

import (
	"context"
	"io"
	"time"

	tea "charm.land/bubbletea/v2"

	"ifdmct/client"
)

// Reader is where the card is. The editor makes one call at a time.
type Reader interface {
	// Insertion tells one stay of a card in the reader from the next; 0 for no card.
	Insertion() int
	// Review says what writing edits would do to the card that is in.
	Review(ctx context.Context, edits []client.Segment, progress func(client.Progress)) (Review, error)
	// Write does that, unless the card has moved since. It returns the card as it is then.
	Write(ctx context.Context, r Review, code client.CodeFunc, progress func(client.Progress)) (Snapshot, error)
}

// Review is a write that has been planned.
type Review struct {
	Edits     []client.Segment
	Changes   []client.Change
	Insertion int
	// Stranger is set for a card that may not be the one that was read, and says what is known of it.
	Stranger string
}

// Options restrict the editor.
type Options struct{ AllowHeader, DryRun bool }

type mode uint8

const (
	editing mode = iota
	askingAddress
	askingPattern
	reviewing
	askingStranger
	askingCode
	askingLastTry
	askingQuit
	working
)

// confirmsWrite reports whether the mode is one of the steps between asking for a write and making it.
func (m mode) confirmsWrite() bool { return m >= reviewing && m <= askingLastTry }

type model struct {
	buffer
	Options
	reader Reader
	send   func(tea.Msg)

	width, height int
	mode          mode
	cursor, top   int  // an address, and the first row shown
	inText        bool // the cursor is in the text pane
	halfTyped     bool // the byte at the cursor has its first digit
	input         string
	pattern       []byte
	message       string

	insertion, present int // of the card that was read, and of the one that is in
	review             Review
	reviewTop          int
	wanted             codeWantedError
	stop               context.CancelFunc // of the work in progress
}

// Run edits a card until the user leaves. It returns how many changed bytes were not written.
func Run(reader Reader, s Snapshot, insertion int, o Options, keys io.Reader, screen io.Writer) (unwritten int, err error) {
	m := &model{buffer: newBuffer(s), Options: o, reader: reader, cursor: s.Start, insertion: insertion, present: insertion, width: 80, height: 24}
	program := tea.NewProgram(m, tea.WithInput(keys), tea.WithOutput(screen))
	m.send = program.Send
	_, err = program.Run()
	_, unwritten = m.edits()
	return unwritten, err
}

type tick struct{}

func nextTick() tea.Cmd {
	return tea.Tick(200*time.Millisecond, func(time.Time) tea.Msg { return tick{} })
}

// Init implements tea.Model.
func (m *model) Init() tea.Cmd { return nextTick() }

// Update implements tea.Model.
func (m *model) Update(message tea.Msg) (tea.Model, tea.Cmd) {
	var next tea.Cmd
	switch msg := message.(type) {
	case tea.WindowSizeMsg:
		m.width, m.height = msg.Width, msg.Height
	case tea.KeyPressMsg:
		next = m.press(msg)
	case tea.PasteMsg:
		m.paste(msg.Content)
	case tick:
		m.watch()
		next = nextTick()
	case client.Progress:
		m.showProgress(msg)
	case reviewed:
		m.showReview(msg)
	case written:
		m.showWritten(msg)
	}
	row := m.cursor / rowSize
	m.top = max(min(m.top, row), row-m.rows()+1)
	return m, next
}

// watch drops a review, and a code that is being typed, when their card leaves.
func (m *model) watch() {
	if m.mode == working {
		return
	}
	m.present = m.reader.Insertion()
	if m.mode.confirmsWrite() && m.present != m.review.Insertion {
		m.mode, m.input, m.message = editing, "", "The card has moved, so nothing was written. Your edits are kept."
	}
}
