// Package editor is the full-screen editor of `mct edit`. It reaches the card only through Reader.
package editor

import (
	"context"
	"errors"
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
	// Write does that, unless the card has moved since. The outcome holds also with an error.
	Write(ctx context.Context, r Review, code client.CodeFunc, progress func(client.Progress)) (Outcome, error)
}

// Review is a write that has been planned.
type Review struct {
	Edits     []client.Segment
	Changes   []client.Change
	Damages   []client.Area
	Insertion int
	Memory    []byte // all that the card shows
}

// Outcome is what a write has done to the card.
type Outcome struct {
	Card           *Snapshot     // as it is now; nil unless all was written and read back
	Changed        int           // bytes, if so
	Damaged        []client.Area // likewise; a card may have hidden them from the review
	MayHaveChanged []client.Span
}

// Options are what the command line says.
type Options struct {
	AllowHeader, DryRun bool
	// CardFlags are the arguments with which `mct write` finds the same card.
	CardFlags []string
}

// Result is what the user has left behind.
type Result struct {
	Unwritten int // changed bytes that no write has reached
	Saved     SavedEdits

	MayHaveChanged []client.Span // by writes that are left unfinished
	Cause          error         // of the last of those
	Finished       []client.Span // covered by writes that broke off, and written again since
}

// Screen shows a model and gives it keys, until the model quits or something else ends it.
type Screen func(tea.Model) error

// Terminal returns a Screen that also ends with ctx.
func Terminal(ctx context.Context, keys io.Reader, output io.Writer) Screen {
	return func(m tea.Model) error {
		_, err := tea.NewProgram(m, tea.WithInput(keys), tea.WithOutput(output), tea.WithContext(ctx), tea.WithoutSignalHandler()).Run()
		if ctx.Err() != nil {
			return nil // the caller knows the cause
		}
		return err
	}
}

type mode uint8

const (
	editing mode = iota
	askingAddress
	askingPattern
	askingFile
	askingFileToQuit
	askingQuit
	reviewing
	askingOtherCard
	askingCode
	askingLastTry
	working
)

// confirmsWrite reports whether the mode is one of the steps between asking for a write and making it.
func (m mode) confirmsWrite() bool { return m >= reviewing && m <= askingLastTry }

func (m mode) takesText() bool {
	return m != editing && m != askingQuit && m != reviewing && m != working
}

// exit is whether, and how, the user has quit.
type exit uint8

const (
	staying exit = iota
	keepingEdits
	losingEdits
)

type model struct {
	buffer
	Options
	reader Reader

	width, height int
	mode          mode
	exit          exit
	cursor, top   int  // an address, and the first row shown
	inText        bool // the cursor is in the text pane
	halfTyped     bool // the byte at the cursor has its first digit
	input         string
	pattern       []byte
	message       string
	saved         SavedEdits

	insertion, present int // of the card that was read, and of the one that is in
	review             Review
	reviewTop          int
	wanted             codeWantedError
	code               []byte // typed, and not yet presented
	job                *job   // while working
	unfinished         []unfinishedWrite
	finished           []client.Span
}

func newModel(reader Reader, s Snapshot, insertion int, o Options) *model {
	return &model{buffer: newBuffer(s), Options: o, reader: reader, cursor: s.Start, insertion: insertion, present: insertion}
}

// Run edits a card until the screen ends. However that comes about, edits that the user has not given up are then in a file.
func Run(reader Reader, s Snapshot, insertion int, o Options, screen Screen) (Result, error) {
	m := newModel(reader, s, insertion, o)
	err := screen(m)
	if m.mode == working {
		m.job.stop()
		m.Update(m.job.await())
	}
	if m.exit != losingEdits && m.hasUnsavedEdits() {
		err = errors.Join(err, m.rescue())
	}
	return m.result(), err
}

func (m *model) result() Result {
	r := Result{Unwritten: m.count(changed|unsure) - m.count(unsure), MayHaveChanged: m.spans(unsure), Finished: m.union(m.finished)}
	if m.isSaved() {
		r.Saved = m.saved
	}
	for _, u := range m.unfinished {
		r.Cause = u.cause
	}
	return r
}

func (m *model) quit(how exit) tea.Cmd {
	m.exit = how
	return tea.Quit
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
	case reviewed:
		m.showReview(msg)
	case written:
		m.showWritten(msg)
	}
	if !m.tooSmall() {
		row := m.cursor / rowSize
		m.top = max(min(m.top, row), row-m.rows()+1)
	}
	return m, next
}

// backToEditing drops whatever was being asked.
func (m *model) backToEditing(message string) {
	m.mode, m.input, m.code, m.message = editing, "", nil, message
}

// watch drops a review, and a code that is being typed, when their card leaves.
func (m *model) watch() {
	if m.mode == working {
		return
	}
	m.present = m.reader.Insertion()
	if m.mode.confirmsWrite() && m.present != m.review.Insertion {
		m.backToEditing("The card was taken out, so nothing was written. Your edits are kept.")
	}
}
