package main

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/cmd/mct/internal/editor"
	"ifdmct/cmd/mct/internal/session"
	"ifdmct/protocols/memcard"
)

type editReport struct {
	Writes         []writeReport `json:"writes"`
	Unwritten      int           `json:"unwritten"`        // the number of edited bytes that no write has reached
	MayHaveChanged []client.Span `json:"may_have_changed"` // bytes that an unfinished write may have changed
	Finished       []client.Span `json:"finished"`         // bytes of an interrupted write that a later write has finished
	SavedTo        string        `json:"saved_to,omitempty"`
}

// editedCard implements editor.Reader over pcscd. It disconnects from the card after each call, so the card is never left open.
type editedCard struct {
	cardOptions
	editor.Options

	watcher   *session.Watcher
	read      editor.Snapshot   // the card as it was last read or written
	insertion int               // our own count of insertions, because pcscd's count restarts when the reader is plugged in
	last      session.Insertion // pcscd's count when we last asked
	readAt    int               // the insertion to which read belongs
	writes    []writeReport
}

func editCommand(h *host) *cobra.Command {
	_, c := newEditedCard(h)
	return c
}

// newEditedCard returns an editedCard, and the command whose flags set its options.
func newEditedCard(h *host) (*editedCard, *cobra.Command) {
	e := &editedCard{writes: []writeReport{}}
	c := &cobra.Command{
		Use:   "edit",
		Short: "Edit a card in a full-screen editor",
		Long: `Edit a card in hex or as text. To write your edits, press Ctrl-S to review them, and then Ctrl-Y. Only then
does the editor ask for the card's code. Ctrl-Y is the only key that writes, presents a code or quits without
saving your edits, so text that you type or paste by mistake cannot do any of these.

Your edits are kept if you take the card out. The editor asks before it writes to a card that was inserted
later. If a write is interrupted, the bytes that may have changed are marked with ?, and the next write
includes them. If a signal ends the editor, it saves the edits as mct-edits.hex.

    arrows, PgUp, PgDn, Home, End   move            Tab         switch between hex and text
    Ctrl-G   go to an address                       Delete      erase a byte to FF
    Ctrl-F   find; Ctrl-N finds the next            Backspace   give a byte its old value
    Ctrl-S   review; Ctrl-Y then writes             Ctrl-Z      undo
    Ctrl-O   save the edits to a file               Ctrl-Q      quit

In the hex pane, you can also press g for Ctrl-G, / for Ctrl-F, and n for Ctrl-N.`,
		Example: "  mct edit\n  mct edit --type 24c1024\n  mct virtual -- mct edit",
		Args:    cobra.NoArgs,
		RunE:    func(*cobra.Command, []string) error { return e.run() },
	}
	e.register(h, c)
	c.Flags().BoolVarP(&e.DryRun, "dry-run", "n", false, "edit and review, but write nothing")
	c.Flags().BoolVar(&e.AllowHeader, "allow-header", false, "allow edits to the header, bytes 0-3, as long as readers would accept the result")
	return e, c
}

func (e *editedCard) run() error {
	if !isTerminal(e.stdin) || !isTerminal(e.stderr) || e.getenv("TERM") == "dumb" {
		return usagef("the editor needs a terminal. Without one, use `mct read -o card.hex` and `mct write card.hex`")
	}
	// The screen goes to standard error, since standard output is for the report.
	return e.edit(func(ctx context.Context) editor.Screen { return editor.Terminal(ctx, e.stdin, e.stderr) })
}

// edit reads the card, runs the editor and reports the result. The context that it passes to screen is cancelled by a signal.
func (e *editedCard) edit(screen func(context.Context) editor.Screen) (err error) {
	if e.reader != "" {
		e.CardFlags = []string{"--reader", e.reader}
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
		if err == nil {
			e.noteUnprovenSize(card)
		}
		// A half-written I2C card may no longer show its size, so the command that writes saved edits states the type.
		if _, named := memcard.TypeNamed(card.Type.Name); named && (card.Forced || card.Type.Bus == memcard.I2C) {
			e.CardFlags = append(e.CardFlags, "--type", card.Type.Name)
		}
		return err
	})
	if err != nil {
		return err
	}
	interrupts := e.holdInterrupts()
	defer interrupts.release()
	result, err := editor.Run(e, e.read, e.readAt, e.Options, screen(interrupts.ctx))
	return errors.Join(context.Cause(interrupts.ctx), e.reportResult(result), err)
}

// reportResult prints what the editor has done. It returns an error if a card is left half written.
func (e *editedCard) reportResult(r editor.Result) error {
	report := editReport{Writes: e.writes, Unwritten: r.Unwritten, MayHaveChanged: r.MayHaveChanged, Finished: r.Finished, SavedTo: r.Saved.Path}
	err := e.report(report, func(p *display.Page) {
		for _, w := range e.writes {
			w.text(p)
		}
		if len(r.Finished) > 0 {
			p.Linef("The interrupted write is finished: the card holds what the editor showed at %s.", display.Summarise(r.Finished))
		}
		if r.Unwritten > 0 {
			p.Linef("Not written: %s.", display.CountBytes(r.Unwritten))
		}
		if r.Saved.Path != "" {
			p.Linef("The edits are saved. `%s` writes them to the card.", r.Saved.Command)
		}
	})
	if r.Cause == nil {
		return err
	}
	advice := "`mct read` shows what the card holds"
	if r.Saved.Path != "" {
		advice = fmt.Sprintf("To write those bytes again, insert that card and run `%s`", r.Saved.Command)
	}
	return errors.Join(exitError{
		code: pick(codeOf(r.Cause) == exitUnavailable, exitUnavailable, exitNotWritten),
		err:  fmt.Errorf("a write is unfinished, and the card may be half written: %s may have changed. %s", display.ListSpans(r.MayHaveChanged), advice),
	}, err)
}

// snapshot returns the card's memory, and the kind of each byte. If memory is not nil, snapshot uses it instead of reading the card.
func (e *editedCard) snapshot(ctx context.Context, card *client.Card, memory []byte) (s editor.Snapshot, err error) {
	if memory == nil {
		if card.Type.Bus == memcard.Serial {
			return s, client.ErrReadOnly
		}
		memory, err = card.ReadAll(ctx)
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
	now, _ := e.watcher.Now() // an unplugged reader counts as an empty one
	if now != e.last {
		e.last = now
		e.insertion++
	}
	return pick(now == 0, 0, e.insertion)
}

// use connects to the card and runs f. It looks up the card's insertion only after it has connected. From then on, a swap makes every
// command fail, so f cannot reach a card other than the one that it was told about.
func (e *editedCard) use(ctx context.Context, progress func(client.Progress), f func(card *client.Card, insertion int) error) error {
	return e.withReader(func(s *session.Session) error {
		if err := s.Attach(e.typeName); err != nil {
			return err
		}
		if err := s.RequireMemory(); err != nil {
			return err
		}
		s.Card.OnProgress, s.Card.Stop = progress, ctx
		if t, named := memcard.TypeNamed(e.read.Type); named && (t.Bus != s.Card.Type.Bus || t.Bus == memcard.I2C) {
			if err := s.Card.Expect(t); err != nil {
				return err
			}
		}
		err := f(s.Card, e.Insertion())
		if _, isStatus := errors.AsType[client.StatusError](err); isStatus {
			return advised{err} // the usual advice names flags that the editor does not have
		}
		return err
	})
}

func (e *editedCard) plan(ctx context.Context, card *client.Card, edits []client.Segment) (*client.Plan, error) {
	p, err := card.Plan(ctx, edits, client.PlanOptions{AllowHeader: e.AllowHeader})
	if _, isProtected := errors.AsType[client.ProtectedError](err); isProtected {
		return nil, advised{err}
	}
	if err == nil && p.ChangesHeader() && !p.Header.Suits(card.Type) {
		return nil, fmt.Errorf("readers would reject the header % X", p.Header[:])
	}
	return p, err
}

// Review implements editor.Reader.
func (e *editedCard) Review(ctx context.Context, edits []client.Segment, progress func(client.Progress)) (r editor.Review, err error) {
	err = e.use(ctx, progress, func(card *client.Card, insertion int) error {
		p, err := e.plan(ctx, card, edits)
		if err != nil {
			return err
		}
		r = editor.Review{Edits: edits, Changes: p.Changes, Damages: p.Damages, Insertion: insertion, Memory: e.read.Memory}
		if e.DryRun {
			e.writes = []writeReport{newWriteReport(card, p, true)}
		}
		// A card with a code may show less than it did while it was open.
		if insertion != e.readAt || card.Type.CodeBytes != 0 {
			r.Memory, err = card.Read(ctx, client.Span{Length: len(e.read.Memory)})
		}
		return err
	})
	return r, err
}

// Write implements editor.Reader.
func (e *editedCard) Write(ctx context.Context, r editor.Review, code client.CodeFunc, progress func(client.Progress)) (o editor.Outcome, err error) {
	err = e.use(ctx, progress, func(card *client.Card, insertion int) error {
		if insertion != r.Insertion {
			return errors.New("the card was taken out after the review, so nothing was written")
		}
		p, err := e.plan(ctx, card, r.Edits)
		if err != nil {
			return err
		}
		err = card.Write(ctx, p, code)
		if unfinished, ok := errors.AsType[client.UnfinishedError](err); ok {
			o.MayHaveChanged = mayHaveChanged(p, unfinished)
			return unfinished.Cause
		} else if err != nil {
			return err
		}
		report := newWriteReport(card, p, false)
		e.writes = append(e.writes, report)
		err = e.takeWritten(ctx, card, r)
		o = editor.Outcome{Card: new(e.read), Changed: report.Changed, Damaged: p.Damages}
		return err
	})
	return o, err
}

// takeWritten updates the snapshot after a successful write. The snapshot includes the edits even if the card can no longer be read.
func (e *editedCard) takeWritten(ctx context.Context, card *client.Card, r editor.Review) error {
	sameCard := r.Insertion == e.readAt
	e.read.Memory, e.readAt = slices.Clone(pick(sameCard, e.read.Memory, r.Memory)), r.Insertion
	for _, edit := range r.Edits {
		copy(e.read.Memory[edit.Offset:], edit.Data)
	}
	s, err := e.snapshot(ctx, card, pick(sameCard, e.read.Memory, nil))
	if err == nil {
		e.read = s
	}
	return err
}

// mayHaveChanged returns those of the plan's changes that a write had reached when it was interrupted.
func mayHaveChanged(p *client.Plan, e client.UnfinishedError) (spans []client.Span) {
	reached := slices.Clone(e.Done)
	if !errors.Is(e.Cause, editor.ErrStopped) && codeOf(e.Cause) != exitRefused {
		reached = append(reached, e.Failed)
	}
	for _, c := range p.Changes {
		spans = append(spans, c.Where(func(address int) bool { return client.Covers(reached, address) })...)
	}
	return spans
}
