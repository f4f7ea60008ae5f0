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

// Reader gives the editor access to the card. The editor makes one call at a time.
type Reader interface {
	// Insertion returns a number that changes whenever a card is inserted. It returns 0 if there is no card.
	Insertion() int
	// Review works out what writing edits would do to the card that is in the reader.
	Review(ctx context.Context, edits []client.Segment, progress func(client.Progress)) (Review, error)
	// Write makes a reviewed write, unless the card has been taken out since the review. The Outcome is valid even if there is an
	// error.
	Write(ctx context.Context, r Review, code client.CodeFunc, progress func(client.Progress)) (Outcome, error)
}

// Review is a write that has been planned.
type Review struct {
	Edits     []client.Segment
	Changes   []client.Change
	Damages   []client.Area
	Insertion int
	Memory    []byte // the whole card, as it reads now
}

// Outcome is what a write has done to the card.
type Outcome struct {
	Card           *Snapshot     // the card after the write; nil unless everything was written and read back
	Changed        int           // the number of bytes written; set only with Card
	Damaged        []client.Area // set only with Card; may differ from the review if the card was hiding its data
	MayHaveChanged []client.Span
}

// Options come from the command line.
type Options struct {
	AllowHeader, DryRun bool
	// CardFlags are the arguments with which `mct write` finds the same card.
	CardFlags []string
}

// Result describes the edits and the card when the editor has ended.
type Result struct {
	Unwritten int // the number of edited bytes that no write has reached
	Saved     SavedEdits

	MayHaveChanged []client.Span // bytes that unfinished writes may have changed
	Cause          error         // why the last unfinished write stopped
	Finished       []client.Span // bytes of interrupted writes that a later write has finished
}

// Screen displays a model and passes it the user's keys. It returns when the model quits, or when something else ends the screen.
type Screen func(tea.Model) error

// Terminal returns a Screen on a terminal. That Screen also ends when ctx is done.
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

// confirmsWrite reports whether the mode is one of the steps between Ctrl-S and the write itself.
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
	cursor, top   int  // the cursor's address, and the first row on the screen
	inText        bool // the cursor is in the text pane
	halfTyped     bool // the first hex digit of the byte at the cursor has been typed
	input         string
	pattern       []byte
	message       string
	saved         SavedEdits

	insertion, present int // the Reader's Insertion for the card that was read, and for the card that is in now
	review             Review
	reviewTop          int
	wanted             codeWantedError
	code               []byte // typed, and not yet presented
	job                *job   // valid in the mode working
	unfinished         []unfinishedWrite
	finished           []client.Span
}

func newModel(reader Reader, s Snapshot, insertion int, o Options) *model {
	return &model{buffer: newBuffer(s), Options: o, reader: reader, cursor: s.Start, insertion: insertion, present: insertion}
}

// Run edits a card until the screen ends. Whatever ends it, Run saves unwritten edits to a file, unless the user has discarded them.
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

// backToEditing cancels any prompt or question, and shows message.
func (m *model) backToEditing(message string) {
	m.mode, m.input, m.code, m.message = editing, "", nil, message
}

// watch checks which card is in the reader. If the reviewed card has left, it discards the review and any code that is being typed.
func (m *model) watch() {
	if m.mode == working {
		return
	}
	m.present = m.reader.Insertion()
	if m.mode.confirmsWrite() && m.present != m.review.Insertion {
		m.backToEditing("The card was taken out, so nothing was written. Your edits are kept.")
	}
}
