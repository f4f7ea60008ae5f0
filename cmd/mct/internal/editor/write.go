package editor

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"

	tea "charm.land/bubbletea/v2"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/cmd/mct/internal/hexfile"
)

// A write has up to three steps: the review, a question if a card has been inserted since the editor read one, and a prompt for the
// code if the card needs it.

type reviewed struct {
	Review
	err error
}

type written struct {
	Outcome
	err error
}

// codeWantedError stops a write when the card needs its code. The editor then prompts for the code, and starts the write again.
type codeWantedError struct{ size, tries int }

func (codeWantedError) Error() string { return "the card needs its code first" }

// ErrStopped is the cause with which the editor cancels the context of a call to its Reader.
var ErrStopped = errors.New("you stopped the job")

// job is a call to the Reader. It runs in the background, so that the screen stays responsive.
type job struct {
	await    func() tea.Msg // makes the call once, and gives every caller its result
	stop     func()
	progress atomic.Pointer[client.Progress]
}

func (j *job) String() string {
	p := j.progress.Load()
	if p == nil {
		return "Leave the card in."
	}
	return fmt.Sprintf("%v, %d of %d bytes. Leave the card in.", p.Stage, p.Done, p.Total)
}

func (m *model) work(call func(context.Context, func(client.Progress)) tea.Msg) tea.Cmd {
	ctx, cancel := context.WithCancelCause(context.Background())
	j := &job{stop: func() { cancel(ErrStopped) }}
	j.await = sync.OnceValue(func() tea.Msg {
		defer j.stop()
		return call(ctx, func(p client.Progress) { j.progress.Store(&p) })
	})
	m.mode, m.job = working, j
	return j.await
}

func (m *model) startReview() tea.Cmd {
	edits := m.edits()
	if len(edits) == 0 {
		m.message = "Nothing has been changed."
		return nil
	}
	return m.work(func(ctx context.Context, progress func(client.Progress)) tea.Msg {
		r, err := m.reader.Review(ctx, edits, progress)
		return reviewed{Review: r, err: err}
	})
}

func (m *model) fail(err error) { m.backToEditing(fmt.Sprintf("Your edits are kept. Error: %v.", err)) }

func (m *model) showReview(r reviewed) {
	if r.err != nil {
		m.fail(r.err)
		return
	}
	m.mode, m.review, m.reviewTop = reviewing, r.Review, 0
	m.present, m.wanted = r.Insertion, codeWantedError{}
}

func (m *model) scrollReview(name string) {
	step := map[string]int{"up": -1, "down": 1, "pgup": -m.rows(), "pgdown": m.rows()}[name]
	m.reviewTop = max(min(m.reviewTop+step, len(m.reviewLines())-m.rows()), 0)
}

// goAhead handles Ctrl-Y, which moves on to the next step of a write. A question also needs the word yes, so that holding Ctrl-Y down
// cannot answer it.
func (m *model) goAhead() tea.Cmd {
	input := m.input
	m.input = ""
	switch {
	case m.mode == askingCode:
		return m.takeCode(input)
	case m.mode != reviewing && !strings.EqualFold(strings.TrimSpace(input), "yes"):
		m.message = "Type yes first."
	case m.DryRun:
		m.backToEditing("This is a dry run, so nothing was written.")
	case m.mode == reviewing && m.describeOtherCard() != "":
		m.mode = askingOtherCard
	default:
		return m.write()
	}
	return nil
}

func (m *model) takeCode(input string) tea.Cmd {
	code, err := hexfile.ParseBytes(input)
	if err != nil || len(code) != m.wanted.size {
		m.message = fmt.Sprintf("The code has %d hex digits. No try was spent.", 2*m.wanted.size)
		return nil
	}
	m.code = code
	if m.wanted.tries == 1 {
		m.mode = askingLastTry
		return nil
	}
	return m.write()
}

// write starts the write. It presents a typed code at most once, and only if the card still has the number of tries that the prompt
// showed.
func (m *model) write() tea.Cmd {
	review, told, code := m.review, m.wanted, m.code
	m.code = nil
	return m.work(func(ctx context.Context, progress func(client.Progress)) tea.Msg {
		outcome, err := m.reader.Write(ctx, review, func(size, tries int) ([]byte, error) {
			if now := (codeWantedError{size: size, tries: tries}); now != told || code == nil {
				return nil, now
			}
			return code, context.Cause(ctx)
		}, progress)
		return written{Outcome: outcome, err: err}
	})
}

func (m *model) showWritten(w written) {
	wanted, needsCode := errors.AsType[codeWantedError](w.err)
	switch {
	case w.Card != nil:
		m.noteFinished()
		m.buffer, m.insertion = newBuffer(*w.Card), m.review.Insertion
		m.markUnfinished()
		m.backToEditing(sentences(fmt.Sprintf("Written and read back: %s.", display.CountBytes(w.Changed)), damageWarning("has damaged", w.Damaged)))
		if w.err != nil {
			m.message += fmt.Sprintf(" After the write, there was an error: %v.", w.err)
		}
	case len(w.MayHaveChanged) > 0:
		m.noteUnfinished(w.err, w.MayHaveChanged)
		m.fail(w.err)
	case needsCode:
		m.mode, m.wanted = askingCode, wanted
	default:
		m.fail(w.err)
	}
}
