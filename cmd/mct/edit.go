package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/spf13/cobra"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/cmd/mct/internal/editor"
	"ifdmct/cmd/mct/internal/session"
	"ifdmct/protocols/memcard"
)

type editReport struct {
	Writes    []writeReport `json:"writes"`
	Unwritten int           `json:"unwritten"` // changed bytes that were given up
}

// editedCard is the editor's reader. It holds no connection between calls, so the card is never left open.
type editedCard struct {
	cardOptions
	editor.Options

	busy      sync.Mutex
	watcher   *session.Watcher
	read      editor.Snapshot
	insertion int // counted here, since pcscd starts again when a reader is plugged in
	last      session.Insertion
	readAt    int
	writes    []writeReport
}

func editCommand(h *host) *cobra.Command {
	e := editedCard{writes: []writeReport{}}
	c := &cobra.Command{
		Use:   "edit",
		Short: "Edit a card on a full screen",
		Long: `Edit a card in hex or as text. Nothing is written until you have reviewed the changes, and the code is asked for
only then. Edits outlast the card's removal, and go to a card that was inserted since only if you say so.

  arrows, PgUp, PgDn, Home, End   move            Tab         hex or text
  Ctrl-G   go to an address                       Delete      erase a byte to FF
  Ctrl-F   find; Ctrl-N finds the next            Backspace   give a byte its old value
  Ctrl-S   review and write                       Ctrl-Z      undo
  Ctrl-Q   quit                                   In the hex pane, g / n w q u do the same.`,
		Example: "  mct edit\n  mct edit --type 24c1024\n  mct virtual -- mct edit",
		Args:    cobra.NoArgs,
		RunE:    func(*cobra.Command, []string) error { return e.run() },
	}
	e.register(h, c)
	c.Flags().BoolVarP(&e.DryRun, "dry-run", "n", false, "edit and review, but write nothing")
	c.Flags().BoolVar(&e.AllowHeader, "allow-header", false, "let the header be edited, into one that readers accept")
	return c
}

func (e *editedCard) run() (err error) {
	if !isTerminal(e.stdin) || !isTerminal(e.stderr) || e.getenv("TERM") == "dumb" {
		return usagef("the editor needs a terminal. Without one, use `mct read -o card.hex` and `mct write card.hex`")
	}
	e.watcher, err = e.pcscd.Watch(e.reader)
	if err != nil {
		return err
	}
	defer e.watcher.Close()
	e.reader = e.watcher.Name
	err = e.withMemoryCard(func(card *client.Card) (err error) {
		e.readAt = e.Insertion()
		e.read, err = e.snapshot(context.Background(), card, nil)
		return err
	})
	if err != nil {
		return err
	}
	// The screen goes to standard error, since standard output is for the report.
	unwritten, err := editor.Run(e, e.read, e.readAt, e.Options, e.stdin, e.stderr)
	e.busy.Lock() // a signal may have ended the screen in the middle of a write
	defer e.busy.Unlock()
	return errors.Join(err, e.report(editReport{Writes: e.writes, Unwritten: unwritten}, func(p *display.Page) {
		for _, w := range e.writes {
			w.text(p)
		}
		if unwritten > 0 {
			p.Linef("Not written: %s.", display.CountBytes(unwritten))
		}
	}))
}

// snapshot reads the memory, unless that is given.
func (e *editedCard) snapshot(ctx context.Context, card *client.Card, memory []byte) (s editor.Snapshot, err error) {
	if memory == nil {
		if card.Type.Bus == memcard.Serial {
			return s, client.ErrReadOnly
		}
		if err := e.measureFor(card, card.Type.Size+1); err != nil {
			return s, err
		}
		if !card.SizeKnown {
			return s, client.ErrUnknownSize
		}
		memory, err = card.Read(ctx, client.Span{Length: card.Type.Size})
		if err != nil {
			return s, err
		}
	}
	s = editor.Snapshot{Type: card.Type.Name, Memory: memory, Kinds: make([]editor.Kind, len(memory)), Start: card.UserData().Offset}
	marks, err := marksOf(card)
	kinds := map[string]editor.Kind{
		"header": editor.Header, "DIR": editor.Directory, "application": editor.Application, "counter": editor.Secret, "code": editor.Secret, "protected": editor.Protected,
	}
	for _, m := range marks {
		for at := m.Start; at < min(m.End, len(memory)); at++ {
			s.Kinds[at] |= kinds[m.Name]
		}
	}
	return s, err
}

// Insertion implements editor.Reader.
func (e *editedCard) Insertion() int {
	now, _ := e.watcher.Now() // a reader that has gone holds no card
	if now != e.last {
		e.last = now
		e.insertion++
	}
	return pick(now == 0, 0, e.insertion)
}

// use asks which card is in only once it is connected: after that, a swap fails every command.
func (e *editedCard) use(progress func(client.Progress), f func(card *client.Card, insertion int) error) error {
	e.busy.Lock()
	defer e.busy.Unlock()
	return e.withReader(func(s *session.Session) error {
		if err := s.Attach(e.typeName); err != nil {
			return err
		}
		if err := s.RequireMemory(); err != nil {
			return err
		}
		if t, named := memcard.TypeNamed(e.read.Type); named && (t.Bus != s.Card.Type.Bus || t.Bus == memcard.I2C) {
			if err := s.Card.Expect(t); err != nil {
				return err
			}
		}
		s.Card.OnProgress = progress
		return f(s.Card, e.Insertion())
	})
}

func (e *editedCard) plan(ctx context.Context, card *client.Card, edits []client.Segment) (*client.Plan, error) {
	p, err := card.Plan(ctx, edits, client.PlanOptions{AllowHeader: e.AllowHeader})
	if _, locked := errors.AsType[client.ProtectedError](err); locked {
		return nil, advised{err}
	}
	if err == nil && p.ChangesHeader() && !p.Header.Suits(card.Type) {
		return nil, fmt.Errorf("readers would reject the header % X", p.Header[:])
	}
	return p, err
}

// Review implements editor.Reader.
func (e *editedCard) Review(ctx context.Context, edits []client.Segment, progress func(client.Progress)) (r editor.Review, err error) {
	err = e.use(progress, func(card *client.Card, insertion int) error {
		p, err := e.plan(ctx, card, edits)
		if err != nil {
			return err
		}
		r = editor.Review{Edits: edits, Changes: p.Changes, Insertion: insertion}
		if e.DryRun {
			e.writes = []writeReport{newWriteReport(card, p, true)}
		}
		if insertion == e.readAt {
			return nil
		}
		now, err := card.Read(ctx, client.Span{Length: len(e.read.Memory)})
		r.Stranger = pick(bytes.Equal(now, e.read.Memory),
			"This card was inserted since. It holds the same, but may be another.", "This card was inserted since, and holds OTHER DATA than the one that was read.")
		return err
	})
	return r, err
}

// Write implements editor.Reader.
func (e *editedCard) Write(ctx context.Context, r editor.Review, code client.CodeFunc, progress func(client.Progress)) (s editor.Snapshot, err error) {
	err = e.use(progress, func(card *client.Card, insertion int) error {
		if insertion != r.Insertion {
			return errors.New("the card has moved since the review, so nothing was written")
		}
		p, err := e.plan(ctx, card, r.Edits)
		if err != nil {
			return err
		}
		if err := card.Write(ctx, p, code); err != nil {
			return err
		}
		e.writes = append(e.writes, newWriteReport(card, p, false))
		var memory []byte
		if insertion == e.readAt { // else it is read afresh
			memory = slices.Clone(e.read.Memory)
			for _, edit := range r.Edits {
				copy(memory[edit.Offset:], edit.Data)
			}
		}
		s, err = e.snapshot(ctx, card, memory)
		if err == nil {
			e.read, e.readAt = s, insertion
		}
		return err
	})
	return s, err
}
