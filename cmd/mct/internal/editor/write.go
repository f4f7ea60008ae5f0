package editor

import (
	"context"
	"errors"
	"fmt"

	tea "charm.land/bubbletea/v2"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/cmd/mct/internal/hexfile"
)

// The way to the card: a review, a question if the card has moved, and the code only if the card asks for it.

type reviewed struct {
	Review
	err error
}

type written struct {
	Snapshot
	err error
}

// codeWantedError ends a write at the point where the card needs its code.
type codeWantedError struct{ size, tries int }

func (codeWantedError) Error() string { return "the card wants its code" }

// work runs a job beside the screen.
func (m *model) work(job func(context.Context, func(client.Progress)) tea.Msg) tea.Cmd {
	ctx, stop := context.WithCancel(context.Background())
	m.mode, m.stop, m.message = working, stop, "Leave the card in."
	return func() tea.Msg {
		defer stop()
		return job(ctx, func(p client.Progress) { m.send(p) })
	}
}

func (m *model) showProgress(p client.Progress) {
	if m.mode == working {
		verb := map[bool]string{false: "Reading", true: "Writing"}[p.Writing]
		m.message = fmt.Sprintf("%s, %d of %d bytes. Leave the card in.", verb, p.Done, p.Total)
	}
}

func (m *model) startReview() tea.Cmd {
	edits, n := m.edits()
	if n == 0 {
		m.message = "Nothing has been changed."
		return nil
	}
	return m.work(func(ctx context.Context, progress func(client.Progress)) tea.Msg {
		r, err := m.reader.Review(ctx, edits, progress)
		return reviewed{Review: r, err: err}
	})
}

func (m *model) fail(err error) {
	m.mode, m.message = editing, fmt.Sprintf("Your edits are kept: %v.", err)
}

func (m *model) showReview(r reviewed) {
	if r.err != nil {
		m.fail(r.err)
		return
	}
	m.mode, m.review, m.reviewTop, m.message = reviewing, r.Review, 0, ""
	m.present, m.wanted = r.Insertion, codeWantedError{}
}

func (m *model) browseReview(name string) tea.Cmd {
	step := map[string]int{"up": -1, "down": 1, "pgup": -m.rows(), "pgdown": m.rows()}[name]
	m.reviewTop = max(min(m.reviewTop+step, len(m.reviewLines())-m.rows()), 0)
	switch {
	case name != "enter":
	case m.DryRun:
		m.mode, m.message = editing, "This is a dry run, so nothing was written."
	case m.review.Stranger != "":
		m.mode = askingStranger
	default:
		return m.write()
	}
	return nil
}

func (m *model) takeCode() tea.Cmd {
	if code, err := hexfile.ParseBytes(m.input); err != nil || len(code) != m.wanted.size {
		m.input, m.message = "", fmt.Sprintf("The code has %d hex digits. No try was spent.", 2*m.wanted.size)
		return nil
	}
	if m.wanted.tries == 1 {
		m.mode = askingLastTry
		return nil
	}
	return m.write()
}

// write presents a typed code once, and only while the card has the tries that the user was told of.
func (m *model) write() tea.Cmd {
	code, _ := hexfile.ParseBytes(m.input) // takeCode has checked it
	review, told := m.review, m.wanted
	m.input = ""
	return m.work(func(ctx context.Context, progress func(client.Progress)) tea.Msg {
		s, err := m.reader.Write(ctx, review, func(size, tries int) ([]byte, error) {
			if now := (codeWantedError{size: size, tries: tries}); now != told || code == nil {
				return nil, now
			}
			return code, nil
		}, progress)
		return written{Snapshot: s, err: err}
	})
}

func (m *model) showWritten(w written) {
	wanted, needsCode := errors.AsType[codeWantedError](w.err)
	switch {
	case needsCode:
		m.mode, m.wanted, m.message = askingCode, wanted, ""
	case w.err != nil:
		m.fail(w.err)
	default:
		n := 0
		for _, c := range m.review.Changes {
			n += c.Length
		}
		m.buffer, m.insertion = newBuffer(w.Snapshot), m.review.Insertion
		m.mode, m.message = editing, fmt.Sprintf("Written and read back: %s.", display.CountBytes(n))
	}
}
