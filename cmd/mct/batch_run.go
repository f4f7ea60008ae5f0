package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"ifdmct/client"
	"ifdmct/client/batch"
	"ifdmct/cmd/mct/internal/batchlog"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/cmd/mct/internal/session"
	"ifdmct/cmd/mct/internal/sheet"
	"ifdmct/protocols/memcard"
)

// batchRun is a batch at a reader.
type batchRun struct {
	*batchOptions
	batch.Batch
	sheet   *sheet.Sheet
	journal *batchlog.Log

	cardType   string // of the card in work
	wrongCodes int
	fatal      error // ends the run
}

// sayf shows progress. With --json, standard output is for the report alone.
func (r *batchRun) sayf(format string, arguments ...any) {
	var p display.Page
	p.Linef(format, arguments...)
	_, _ = io.WriteString(pick(r.json, r.stderr, r.stdout), p.String()) // the log has it too
}

func (r *batchRun) entry(row int, result batchlog.Result, detail string) batchlog.Entry {
	e := batchlog.Entry{Result: result, Card: r.cardType, Detail: detail}
	if row >= 0 {
		e.Line, e.ID, e.Key = r.sheet.Lines[row], r.sheet.Names[row], batchlog.Key(r.Rows[row])
	}
	return e
}

func (r *batchRun) save(row int, p batch.Progress) error {
	if p.Stage == batch.Done {
		r.fatal = r.journal.Add(r.entry(row, batchlog.Done, ""))
	} else {
		r.fatal = r.journal.Save(batchlog.Key(r.Rows[row]), p)
	}
	return r.fatal
}

// serve takes cards until every row is done.
func (r *batchRun) serve() error {
	watcher, err := r.pcscd.Watch(r.reader)
	if err != nil {
		return err
	}
	defer watcher.Close()
	r.reader = watcher.Name
	interrupts := r.holdInterrupts()
	defer interrupts.release()
	r.Code = interrupts.exceptDuring(func(size, _ int) (code []byte, err error) {
		code, r.fatal = r.code.get(size, true) // twice, since a slip would cost every card a try
		return code, r.fatal
	})
	r.sayf("%d of %d cards to do. Insert one into %s.", r.Left(), len(r.Rows), watcher.Name)
	var insertion session.Insertion
	for r.Left() > 0 {
		insertion, err = watcher.Next(interrupts.ctx, insertion)
		if err != nil {
			return err
		}
		row := -1
		r.cardType = ""
		err = r.withMemoryCard(func(card *client.Card) (err error) {
			row, err = r.issue(interrupts.ctx, card)
			return err
		})
		if err := r.conclude(row, err); err != nil {
			return err
		}
	}
	return nil
}

func (r *batchRun) issue(ctx context.Context, card *client.Card) (row int, err error) {
	card.OnProgress = nil
	r.cardType = pick(card.Type.Bus == memcard.I2C, "i2c", card.Type.Name) // whose size may show only once it holds data
	if expected := r.journal.Card; expected != "" && r.cardType != expected {
		return -1, fmt.Errorf("this is an %s card, and the batch is of %s cards", r.cardType, expected)
	}
	row, err = r.Issue(ctx, card)
	if _, misfit := errors.AsType[batch.RowError](err); misfit && !card.SizeKnown {
		return row, client.ErrUnknownSize
	}
	return row, r.sheet.Explain(err)
}

// conclude logs and shows what became of a card. Its error ends the run.
func (r *batchRun) conclude(row int, err error) error {
	const mostWrongCodes = 3
	if r.fatal != nil {
		return r.fatal
	}
	name, stage := "", batch.Unused
	if row >= 0 {
		name, stage = fmt.Sprintf("line %d, %s", r.sheet.Lines[row], r.sheet.Names[row]), r.Progress[row].Stage
	}
	_, wrongCode := errors.AsType[client.WrongCodeError](err)
	stopped := codeOf(err) > exitSignalled
	result := batchlog.Refused
	var message string
	switch {
	case errors.Is(err, batch.ErrDone):
		result, message = batchlog.Skipped, fmt.Sprintf("Skipped: this card is done already, with %s. Insert the next.", name)
	case stage == batch.Done:
		if err != nil {
			r.notef("Warning: %s", display.Escape(err.Error()))
		}
		r.sayf("[%d/%d] Done: %s.%s", len(r.Rows)-r.Left(), len(r.Rows), name, pick(r.Left() > 0, " Insert the next card.", ""))
		return nil
	case errors.Is(err, batch.ErrLostTry):
		message = fmt.Sprintf("Set this card aside: %v. `mct verify` with its right code restores its tries.", err)
	case errors.Is(err, client.ErrNotBlank):
		message = "Set this card aside: it holds other data where the rows go. --overwrite takes such cards."
	case errors.Is(err, batch.ErrNoRow):
		message = fmt.Sprintf("Set this card aside: %v. Insert those, or if one is lost, run this again with --redo LINE; --dry-run shows the lines.", err)
	case !wrongCode && (stage != batch.Unused || stopped || (row >= 0 && errors.Is(err, session.ErrUnavailable))):
		result, message = batchlog.Stopped, fmt.Sprintf("Not finished: %s. Insert this card again. The cause: %v.", name, err)
	default:
		message = fmt.Sprintf("Set this card aside: %v.", err)
	}
	// A card that is refused has no row, whichever it was to get.
	if logErr := r.journal.Add(r.entry(pick(stage == batch.Unused && result == batchlog.Refused, -1, row), result, err.Error())); logErr != nil || stopped {
		return cmp.Or(logErr, err)
	}
	r.sayf("%s", message)
	r.wrongCodes += pick(wrongCode, 1, 0)
	if r.wrongCodes == mostWrongCodes && r.Left() == len(r.Rows) {
		return exitError{code: exitWrongCode, err: errors.New("three cards have rejected the code, and none has taken it. Check it")}
	}
	return nil
}
