package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"ifdmct/client/internal/journal"
	"ifdmct/protocols/apdu"
	"ifdmct/protocols/pseudo"
	"ifdmct/protocols/sections"
)

// A write of given bytes can simply be run again after a pull. A job that changes the card's layout cannot, because it
// is planned from a DIR or a length that the pull may leave half written. So the plan of such a job is saved in
// Card.Journal before its first byte is written.

// Job is a kind of job that is saved in a Card's Journal.
type Job string

// The jobs.
const (
	Adding    Job = "add"     // PlanNewApplication
	Rewriting Job = "rewrite" // PlanApplication
	Erasing   Job = "erase"   // PlanErase
)

// InterruptedError refuses a job on a card's applications, because an earlier job has left the card half written. Pass
// it to [Card.PlanRest] to finish the earlier job.
type InterruptedError struct {
	Job Job
	// Application is the application that was being added. If one was being rewritten, only its AID is set.
	Application NewApplication
	// File is the path of the job's record in the Journal. To abandon the job, delete that file.
	File string

	record *journal.Record
}

func (e InterruptedError) Error() string {
	job := map[Job]string{
		Adding:    fmt.Sprintf("adding application %X", e.Application.AID),
		Rewriting: fmt.Sprintf("writing application %X", e.Application.AID),
		Erasing:   "erasing",
	}[e.Job]
	return "this card is half written, since " + job + " was not finished"
}

// journalEntry says what to save in the Journal for a plan, and which record to delete afterwards.
type journalEntry struct {
	job    journal.Job // if its Kind is empty, nothing is saved
	within Span        // only the commands that start in this range are saved
	// earlier is the record of a job that this plan finishes or abandons.
	earlier *journal.Record
}

// CheckWhole returns an InterruptedError if a job in the Journal has left this card half written.
func (c *Card) CheckWhole() error {
	r, err := c.findRecord(func(_ journal.Record, stage journal.Stage) bool { return stage == journal.HalfWay })
	if r == nil {
		return err
	}
	a := NewApplication{AID: r.Job.AID, Label: r.Job.Label, Content: r.Job.Content, Room: r.Job.Room}
	return InterruptedError{Job: Job(r.Job.Kind), Application: a, File: r.Path, record: r}
}

// findRecord returns the record that best matches what the card holds, among those for which wanted returns true. It
// returns nil if there is no such record.
func (c *Card) findRecord(wanted func(journal.Record, journal.Stage) bool) (best *journal.Record, err error) {
	if c.Journal == "" {
		return nil, nil
	}
	records, err := journal.Load(c.Journal)
	fewestStrays := 0
	for _, r := range records {
		if r.Bus != c.Type.Bus.String() || r.Size != c.Type.Size || c.widthUnknown() {
			continue
		}
		m, err := r.Match(c.read)
		if err != nil {
			return nil, err
		}
		if wanted(r, m.Stage) && (best == nil || m.Strays < fewestStrays) {
			best, fewestStrays = &r, m.Strays
		}
	}
	return best, err
}

// PlanRest plans the remainder of an interrupted job. e must be an error that a method of Card has returned.
func (c *Card) PlanRest(ctx context.Context, e InterruptedError) (*Plan, error) {
	if e.record == nil {
		return nil, errors.New("PlanRest needs an InterruptedError that a method of Card has returned")
	}
	if e.Job == Erasing {
		return c.PlanErase(ctx)
	}
	p, err := c.planRecord(ctx, *e.record)
	if err == nil {
		p.entry.earlier = e.record
	}
	return p, err
}

// planRecord plans to write the steps of a record. It keeps their order, so that the record still matches the card
// after another pull.
func (c *Card) planRecord(ctx context.Context, r journal.Record) (*Plan, error) {
	var content []Segment
	var cuts []int
	for _, step := range r.Steps {
		content, cuts = append(content, Segment{Offset: step.Offset, Data: step.New}), append(cuts, step.Offset)
	}
	p, err := c.Plan(ctx, content, PlanOptions{AllowHeader: true}) // the original job was allowed to change the header, or did not change it
	if err == nil {
		p.cuts, p.Damages, p.Alters = cuts, nil, nil
	}
	return p, err
}

// saveRecord saves a plan in the Journal, and returns its record. It returns nil if there is no Journal, or if the plan
// does not need to be saved.
func (c *Card) saveRecord(p *Plan) (*journal.Record, error) {
	steps := slices.DeleteFunc(p.commands(), func(s Span) bool { return !p.entry.within.Contains(s.Offset) })
	if c.Journal == "" || p.entry.job.Kind == "" || len(steps) == 0 {
		return nil, nil
	}
	r := &journal.Record{Job: p.entry.job, Bus: c.Type.Bus.String(), Size: c.Type.Size}
	for _, s := range slices.Backward(steps) {
		r.Steps = append(r.Steps, journal.Step{Run: journal.Run{Offset: s.Offset, Old: p.old[s.Offset:s.End()]}, New: p.next[s.Offset:s.End()]})
	}
	memory := c.memoryUnder(p, p.old)
	layout, err := sections.Read(memory, c.Type.UserSize())
	if err != nil {
		return nil, err
	}
	basis := append(structureOf(layout), p.Ranges...)
	for _, s := range p.entry.within.Where(func(address int) bool { return Covers(basis, address) && !Covers(steps, address) }) {
		data, err := memory(s.Offset, s.Length)
		if err != nil {
			return nil, err
		}
		r.Unchanged = append(r.Unchanged, journal.Run{Offset: s.Offset, Old: data})
	}
	if err := r.Save(c.Journal); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrJournal, err)
	}
	return r, nil
}

// structureOf returns the bytes that say where a card's applications lie, and how long they are.
func structureOf(layout sections.Layout) []Span {
	spans := []Span{{Length: max(layout.Directory.End(), headerArea.End())}}
	for _, a := range layout.Applications {
		spans = append(spans, Span{Offset: a.Data.Start, Length: min(longestHead, a.Data.Size)})
	}
	return spans
}

// writeWithRecord saves the plan in the Journal and writes it. It then deletes the record, unless that is still needed
// to finish a half-written card.
func (c *Card) writeWithRecord(ctx context.Context, p *Plan) error {
	r, err := c.saveRecord(p)
	if err != nil {
		return err
	}
	err = c.write(ctx, p)
	unfinished, _ := errors.AsType[UnfinishedError](err)
	// Undo the job if the card did not store a byte. A worn cell fails however often the job is run, so the DIR would
	// stay half written, and the card's other applications could not be found.
	if begun := cmp.Or(r, p.entry.earlier); begun != nil && p.entry.job.Kind != string(Erasing) && errors.Is(unfinished.Cause, StatusError(apdu.MemoryFailure)) {
		unfinished.Undone = c.undo(ctx, begun) == nil // if undoing fails, the record is kept and still matches the card
		err = unfinished
	}
	isWhole := err == nil || unfinished.Undone
	if r != nil && (isWhole || unfinished.changedNothing() || !p.entry.within.Contains(unfinished.Failed.Offset)) {
		dropRecord(r.Path)
	}
	if p.entry.earlier != nil && isWhole {
		dropRecord(p.entry.earlier.Path)
	}
	return err
}

// undo writes back the old bytes of a record's steps, starting with the last step.
func (c *Card) undo(ctx context.Context, r *journal.Record) error {
	if err := c.describe(pseudo.Describe); err != nil { // the job may have given the card a header
		return err
	}
	for _, step := range slices.Backward(r.Steps) {
		p, err := c.Plan(ctx, []Segment{{Offset: step.Offset, Data: step.Old}}, PlanOptions{AllowHeader: true})
		if err == nil {
			err = c.write(ctx, p)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// dropRecord deletes a record's file. It ignores a failure, because the job itself is over, and a leftover record does
// not match a card that is completely written.
func dropRecord(path string) { _ = os.Remove(path) }
