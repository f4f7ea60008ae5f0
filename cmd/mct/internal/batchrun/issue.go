package batchrun

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"ifdmct/client"
	"ifdmct/client/batch"
	"ifdmct/cmd/mct/internal/batchlog"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/cmd/mct/internal/session"
	"ifdmct/protocols/apdu"
	"ifdmct/protocols/memcard"
)

// Outcome is what the user is to do with a card.
type Outcome uint8

// The outcomes.
const (
	Good        Outcome = iota // the card has been finished, or a check has found it right
	Unchanged                  // the card was done already
	InsertAgain                // the card is not finished
	SetAside                   // the batch cannot use the card, or a check has not found it right
)

// Verdict is what the user is told about a card.
type Verdict struct {
	Outcome Outcome
	Text    string
}

func verdictf(o Outcome, format string, arguments ...any) Verdict {
	return Verdict{Outcome: o, Text: fmt.Sprintf(format, arguments...)}
}

// attempt is the result that package batch gave for the card that is in the reader.
type attempt struct {
	kind    string
	finding batch.Finding
	err     error
}

var noCard = attempt{finding: batch.Finding{Row: -1}}

// ErrWrongCodes ends a run. The code is probably wrong, and each further card would lose a try.
var ErrWrongCodes = errors.New("three cards in a row have rejected the code. Check that it is the right code. `mct verify` with the right code gives those cards their tries back")

// Issue writes a row to a card. The caller must release the card and then call Conclude.
func (r *Run) Issue(ctx context.Context, card *client.Card) error {
	return r.attempt(card, func() (batch.Finding, error) {
		row, err := r.Batch.Issue(ctx, card)
		return batch.Finding{Row: row}, err
	})
}

func (r *Run) attempt(card *client.Card, work func() (batch.Finding, error)) error {
	r.card = noCard
	r.card.kind = card.Type.Name
	if card.Type.Bus == memcard.I2C { // the exact type is not compared, since a blank I2C card may not show its size
		r.card.kind = "i2c"
	}
	if expected := r.log.Card; expected != "" && r.card.kind != expected {
		return fmt.Errorf("this card's type is %s, but this batch is of %s cards", r.card.kind, expected)
	}
	r.card.finding, r.card.err = work()
	if _, misfit := errors.AsType[batch.RowError](r.card.err); misfit && !card.SizeKnown {
		return client.ErrUnknownSize
	}
	return r.Sheet.Explain(r.card.err)
}

// Conclude logs the result for a card, and returns the verdict. err is the error, if any, from connecting to the card, from Issue
// or from releasing the card. If Conclude returns an error, the caller should show any verdict and then end the run.
func (r *Run) Conclude(ctx context.Context, err error) (Verdict, error) {
	defer func() { r.card = noCard }()
	if r.fatal != nil {
		return Verdict{}, r.fatal
	}
	row := r.card.finding.Row
	if row >= 0 && r.card.err == nil {
		r.wrongCodes = 0
		delete(r.differing, row)
		return r.doneVerdict(row, err), nil
	}
	v, result := r.judge(row, err, ctx.Err() != nil)
	if result == batchlog.Refused && row >= 0 && r.Progress[row].Stage == batch.Unused {
		row = -1 // the card was refused, so do not log the row that it would have got
	}
	if logErr := r.log.Add(r.entry(row, result, err.Error())); logErr != nil {
		return v, logErr
	}
	const mostWrongCodes = 3
	if _, wrong := errors.AsType[client.WrongCodeError](err); wrong {
		r.wrongCodes++
	}
	if r.wrongCodes == mostWrongCodes {
		return v, ErrWrongCodes
	}
	return v, context.Cause(ctx)
}

func (r *Run) doneVerdict(row int, closing error) Verdict {
	v := verdictf(Good, "[%d/%d] Done: %s.", len(r.Rows)-r.Left(), len(r.Rows), r.Name(row))
	if closing != nil {
		v.Text += fmt.Sprintf(" Warning: %v.", closing)
	}
	if !r.IsOver() {
		v.Text += " Insert the next card."
	}
	return v
}

// judge returns the verdict and the log's result for a card that has not been finished. It decides by the error from package
// batch, r.card.err. err is the same error in the tool's words, or else the error that kept the card from being tried at all.
func (r *Run) judge(row int, err error, stopped bool) (Verdict, batchlog.Result) {
	cause := r.card.err
	hasRow := row >= 0 && r.Progress[row].Stage != batch.Unused
	_, brokeOff := errors.AsType[client.UnfinishedError](cause)
	if errors.Is(cause, batch.ErrDone) {
		return verdictf(Unchanged, "Skipped: this card is done already, with %s. Insert the next card.", r.Name(row)), batchlog.Skipped
	}
	if reason := r.reasonOfRow(row, hasRow); reason != "" {
		r.differing[row] = hasRow || r.differing[row]
		return verdictf(SetAside, "Set this card aside: %s.", reason), batchlog.Refused
	}
	if reason := r.reasonOfCard(); reason != "" {
		return verdictf(SetAside, "Set this card aside: %s.", reason), batchlog.Refused
	}
	switch {
	case row >= 0 && (stopped || errors.Is(err, session.ErrUnavailable)):
		return verdictf(InsertAgain, "Not finished: %s. Insert this card again. The cause: %v.", r.Name(row), err), batchlog.Stopped
	case stopped || errors.Is(cause, session.ErrUnavailable):
		return verdictf(InsertAgain, "Not begun. Insert this card again. The cause: %v.", err), batchlog.Stopped
	case hasRow:
		return verdictf(InsertAgain, "Not finished: %s. Insert this card again; if it keeps failing, --redo %d gives its row to a new card. The cause: %v.",
			r.Name(row), r.Sheet.Lines[row], err), batchlog.Stopped
	case brokeOff:
		return verdictf(SetAside, "Set this card aside: one byte may have been written to it, but it has not been given a row. The cause: %v.", err), batchlog.Refused
	}
	return verdictf(SetAside, "Set this card aside: %v.", err), batchlog.Refused
}

// reasonOfRow says why a card cannot be made to hold its row, or returns "".
func (r *Run) reasonOfRow(row int, hasRow bool) string {
	if e, ok := errors.AsType[batch.ChangedError](r.card.err); ok {
		return fmt.Sprintf("it belongs to %s, but %v. --overwrite updates it", r.Name(row), e)
	}
	e, ok := errors.AsType[client.ProtectedError](r.card.err)
	switch {
	case ok && hasRow:
		return fmt.Sprintf("it belongs to %s, but differs from that row at %s, which is protected for good. Put the old value back into the file, or give the row to a new card with --redo %d",
			r.Name(row), display.ListSpans(e.Spans), r.Sheet.Lines[row])
	case ok:
		return fmt.Sprintf("it is protected for good at %s, where the rows go", display.ListSpans(e.Spans))
	}
	return ""
}

// reasonOfCard says why a card has been refused, for reasons other than a difference from its row. It returns "" for other errors.
func (r *Run) reasonOfCard() string {
	cause := r.card.err
	if e, ok := errors.AsType[batch.FormerError](cause); ok {
		return formerReason(e)
	}
	if e, ok := errors.AsType[batch.LongerTextError](cause); ok {
		return fmt.Sprintf("it has the text of %s, but with more data straight after it. If it is another card, %s. "+
			"If it is that row's own card, give each text column its length, as in text@0x20:16", r.Name(e.Row), howToClear(e.Unerasable))
	}
	if e, ok := errors.AsType[batch.AmbiguousError](cause); ok {
		return r.ambiguousReason(e)
	}
	if e, ok := errors.AsType[client.WrongCodeError](cause); ok {
		return e.Error()
	}
	if e, ok := errors.AsType[client.DamageError](cause); ok {
		return fmt.Sprintf("%v. --overwrite takes such cards", e)
	}
	halfWritten := r.rowsWhere(func(row int) bool { return row != r.card.finding.Row && isHalfWritten(r.Progress[row]) })
	switch {
	case errors.Is(cause, batch.ErrLostTry):
		return fmt.Sprintf("%v. `mct verify` with its right code restores its tries", cause)
	case errors.Is(cause, client.ErrNotBlank):
		return "it holds other data where the rows go. --overwrite takes such cards"
	case errors.Is(cause, client.StatusError(apdu.NotFound)):
		return "it is too small for the rows"
	case errors.Is(cause, batch.ErrMustWait) && len(halfWritten) > 0:
		return fmt.Sprintf("%v. First insert the half-written cards: %s. If one of them is lost or must wait too, run this again with --redo LINE", cause, r.names(halfWritten))
	case errors.Is(cause, batch.ErrMustWait) && slices.ContainsFunc(r.Former, isHalfWritten):
		return fmt.Sprintf("%v, namely the half-written card of a deleted row. Put %s back into the file, and finish that card or free its row with --redo LINE", cause, r.formerNames(isHalfWritten))
	case errors.Is(cause, batch.ErrNoRow):
		return fmt.Sprintf("%v: %s. Insert those cards, or if one is lost, run this again with --redo LINE", cause,
			r.names(r.rowsWhere(func(row int) bool { return r.Progress[row].Stage != batch.Done })))
	}
	return ""
}

func (r *Run) ambiguousReason(e batch.AmbiguousError) string {
	reason := fmt.Sprintf("it could belong to more than one row: %s. Insert any other half-written cards first. "+
		"If this card is still set aside after that, free one of those rows with --redo LINE", r.candidateNames(e))
	if len(e.FormerIDs) > 0 {
		reason += ". To finish or free a deleted row, first add it to the file again"
	}
	return reason
}

func formerReason(e batch.FormerError) string {
	reason := fmt.Sprintf("it belongs to %q, a row that the file no longer has", e.ID)
	if e.Locked {
		return reason + ". It has protected bytes, so it cannot be used for another row"
	}
	reason += ". To use it for another row, " + howToClear(e.Unerasable)
	if e.HasNewCode {
		reason += ". It still has the deleted row's new code, so also give it the blanks' code with `mct change-code`"
	}
	return reason
}

func howToClear(unerasable []client.Span) string {
	steps := []string{"clear it with `mct erase`"}
	for _, s := range unerasable {
		steps = append(steps, fmt.Sprintf("`mct write --offset 0x%02X --data %s`", s.Offset, strings.Repeat("FF", s.Length)))
	}
	return strings.Join(steps, " and ")
}

func isHalfWritten(p batch.Progress) bool {
	return p.Stage == batch.Started || p.Stage == batch.Bound || p.Stage == batch.Changing
}

// IsOver reports whether no card is left that this run could finish.
func (r *Run) IsOver() bool {
	for row, p := range r.Progress {
		if p.Stage != batch.Done && !r.differing[row] {
			return false
		}
	}
	return true
}

// Differing returns an error if cards were set aside because they differ from their rows.
func (r *Run) Differing() error {
	rows := r.rowsWhere(func(row int) bool { return r.differing[row] })
	if len(rows) == 0 {
		return nil
	}
	return fmt.Errorf("these cards differ from their rows, and were set aside unchanged: %s", r.names(rows))
}
