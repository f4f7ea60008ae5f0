package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/batchrun"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/cmd/mct/internal/session"
	"ifdmct/internal/pcsc"
)

// batchDesk connects a run with the reader and the terminal.
type batchDesk struct {
	*batchOptions
	isNewLog   bool
	interrupts interruption
}

// cardTaker is a batchrun.Run or a batchrun.Check.
type cardTaker interface {
	Conclude(ctx context.Context, err error) (batchrun.Verdict, error)
	IsOver() bool
}

// askCode asks for the code twice, since a typing mistake would cost several cards a try.
func (d *batchDesk) askCode(size, tries int) ([]byte, error) {
	return d.interrupts.exceptDuring(func(size, _ int) ([]byte, error) { return d.code.get(size, true) })(size, tries)
}

func (d *batchDesk) issueCards(r *batchrun.Run) error {
	opening := fmt.Sprintf("%d of %d cards to do%s", r.Left(), len(r.Rows), pick(d.isNewLog, ", with the new log "+d.log, ""))
	err := d.takeCards(opening, r, r.Issue)
	if errors.Is(err, batchrun.ErrWrongCodes) {
		err = exitError{code: exitWrongCode, err: err}
	}
	if err != nil {
		return fmt.Errorf("%w. %d of %d cards are done; the same command%s goes on from there", err, len(r.Rows)-r.Left(), len(r.Rows), pick(len(d.redo) > 0, " without --redo", ""))
	}
	if err := r.Differing(); err != nil {
		return refusedf("%w. %d of %d cards are done", err, len(r.Rows)-r.Left(), len(r.Rows))
	}
	return nil
}

func (d *batchDesk) checkCards(c *batchrun.Check) error {
	err := d.takeCards(fmt.Sprintf("%d %s to check. Ctrl-C ends the check, and lists the missing cards", len(c.Rows), pick(len(c.Rows) == 1, "card", "cards")), c, c.Inspect)
	if err != nil && codeOf(err) < exitSignalled {
		return err
	}
	if _, wrong, _ := c.Tally(); err == nil && len(wrong) > 0 {
		err = exitError{code: exitDifferent}
	}
	return cmp.Or(d.reportCheck(c), err)
}

// takeCards calls work for each card that is inserted, until the run is over.
func (d *batchDesk) takeCards(opening string, run cardTaker, work func(context.Context, *client.Card) error) error {
	if run.IsOver() {
		return nil
	}
	watcher, err := d.pcscd.Watch(d.reader)
	if err != nil {
		return err
	}
	defer watcher.Close()
	d.reader = watcher.Name
	release, err := batchrun.ClaimReader(d.getenv(pcsc.SocketVariable), watcher.Name)
	if err != nil {
		return exitError{code: exitUnavailable, err: fmt.Errorf("%q: %w. End that batch, or choose another reader with --reader", watcher.Name, err)}
	}
	defer release()
	d.interrupts = d.holdInterrupts()
	defer d.interrupts.release()
	ctx := d.interrupts.ctx
	d.show(batchrun.Verdict{Outcome: batchrun.Unchanged, Text: fmt.Sprintf("%s. Insert one card at a time into %s.", opening, watcher.Name)})
	var insertion session.Insertion
	for err == nil && !run.IsOver() {
		if insertion, err = watcher.Next(ctx, insertion); err != nil {
			return err
		}
		var v batchrun.Verdict
		v, err = run.Conclude(ctx, d.withMemoryCard(func(card *client.Card) error {
			card.Stop = ctx
			return work(ctx, card)
		}))
		d.show(v)
	}
	return err
}

// signals gives each outcome a colour and a number of beeps, for a user who is looking at the cards and not at the screen.
var signals = map[batchrun.Outcome]struct {
	rendition string
	beeps     int
}{
	batchrun.Good:        {rendition: "1;32", beeps: 1},
	batchrun.InsertAgain: {rendition: "1;33", beeps: 2},
	batchrun.SetAside:    {rendition: "1;37;41", beeps: 3},
}

// show prints a verdict on one line. With --json it goes to standard error, since standard output is only for the report.
func (d *batchDesk) show(v batchrun.Verdict) {
	if v.Text == "" {
		return
	}
	var p display.Page
	p.Linef("%s", v.Text)
	out, line, signal := pick(d.json, d.stderr, d.stdout), p.String(), signals[v.Outcome]
	if d.wantsColourOn(out) && signal.rendition != "" {
		line = "\x1b[" + signal.rendition + "m" + line[:len(line)-1] + "\x1b[m\n"
	}
	_, _ = io.WriteString(out, line) // a failed print must not stop the batch, and the log has the result too
	for beep := range pick(isTerminal(out), signal.beeps, 0) {
		time.Sleep(pick(beep == 0, 0, 200*time.Millisecond)) // without a pause, terminals merge the beeps
		_, _ = io.WriteString(out, "\a")
	}
}
