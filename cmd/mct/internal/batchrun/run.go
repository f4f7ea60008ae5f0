// Package batchrun decides what `mct batch` logs, what it tells the user about each card, and when a run ends. Package batch
// decides which card gets which row.
package batchrun

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"slices"
	"strings"

	"ifdmct/client"
	"ifdmct/client/batch"
	"ifdmct/cmd/mct/internal/batchlog"
	"ifdmct/cmd/mct/internal/sheet"
)

// Options are the user's choices for a run.
type Options struct {
	Overwrite bool
	ReadOnly  bool // the log is left as it is
	Secret    []byte
	Code      client.CodeFunc
}

// Run holds the rows of a CSV file, together with what the log knows about their cards.
type Run struct {
	batch.Batch
	Sheet *sheet.Sheet

	log      *batchlog.Log
	readOnly bool
	refs     []batchlog.Ref // one for each row

	card       attempt
	differing  map[int]bool // the rows whose cards have been shown to differ, and could not be updated
	wrongCodes int          // how many cards have rejected the code since a card was last finished
	fatal      error        // an error that ends the run: the log could not be written, or no code was given
}

// Resume finds each row's card in the log.
func Resume(s *sheet.Sheet, log *batchlog.Log, o Options) (*Run, error) {
	r := &Run{Sheet: s, log: log, readOnly: o.ReadOnly, differing: map[int]bool{}, card: noCard}
	r.Batch = batch.Batch{Rows: s.Rows, TextEnds: s.TextEnds, Overwrite: o.Overwrite, Secret: o.Secret, Save: r.save}
	r.Code = func(size, tries int) (code []byte, err error) {
		code, r.fatal = o.Code(size, tries)
		return code, r.fatal
	}
	refs, saved := log.Cards()
	for row, own := range r.Batch.Resume(saved) {
		if own < 0 {
			r.refs = append(r.refs, batchlog.Ref(rand.Text()[:12]))
			continue
		}
		r.refs = append(r.refs, refs[own])
		if err := r.rename(row, saved[own]); err != nil {
			return nil, err
		}
	}
	return r, nil
}

// rename logs a change of a row's ID, so that the card is still found if its content changes next.
func (r *Run) rename(row int, saved batch.Progress) error {
	record := r.Progress[row].Card
	if r.readOnly || (record.ID == saved.Card.ID && record.SharesID == saved.Card.SharesID) {
		return nil
	}
	saved.Card = record
	if saved.Stage != batch.Done {
		return r.log.Save(r.refs[row], saved)
	}
	return r.log.Add(r.cardEntry(row, batchlog.Renamed, record))
}

func (r *Run) entry(row int, result batchlog.Result, detail string) batchlog.Entry {
	e := batchlog.Entry{Result: result, Card: r.card.kind, Detail: detail}
	if row >= 0 {
		e.Line, e.ID, e.Key = r.Sheet.Lines[row], r.Rows[row].ID, r.Rows[row].Key()
	}
	return e
}

func (r *Run) cardEntry(row int, result batchlog.Result, record *batch.Record) batchlog.Entry {
	e := r.entry(row, result, "")
	e.Ref, e.Record = r.refs[row], record
	return e
}

func (r *Run) save(row int, p batch.Progress) error {
	switch {
	case r.readOnly, p.Card == nil:
	case p.Stage == batch.Done:
		r.fatal = r.log.Add(r.cardEntry(row, batchlog.Done, p.Card))
	default:
		r.fatal = r.log.Save(r.refs[row], p)
	}
	return r.fatal
}

// Name returns a row's name for messages: its line, its ID and its first text.
func (r *Run) Name(row int) string {
	name, id, text := fmt.Sprint("line ", r.Sheet.Lines[row]), r.Rows[row].ID, r.Sheet.Texts[row]
	switch {
	case id != "" && text != "" && text != id:
		return fmt.Sprintf("%s, %s (%s)", name, id, text)
	case id != "" || text != "":
		return name + ", " + cmp.Or(id, text)
	}
	return name
}

func (r *Run) rowsWhere(wanted func(row int) bool) (rows []int) {
	for row := range r.Rows {
		if wanted(row) {
			rows = append(rows, row)
		}
	}
	return rows
}

// names lists the first few of the given rows by name.
func (r *Run) names(rows []int) string {
	return firstFew(len(rows), func(i int) string { return r.Name(rows[i]) })
}

// candidateNames lists the first few of the rows that an ambiguous card could belong to, including deleted rows.
func (r *Run) candidateNames(e batch.AmbiguousError) string {
	return firstFew(len(e.Rows)+len(e.FormerIDs), func(i int) string {
		if i < len(e.Rows) {
			return r.Name(e.Rows[i])
		}
		if id := e.FormerIDs[i-len(e.Rows)]; id != "" {
			return fmt.Sprintf("the deleted row %q", id)
		}
		return "a deleted row that had no id"
	})
}

func firstFew(n int, name func(i int) string) string {
	const few = 5
	var names []string
	for i := range min(n, few) {
		names = append(names, name(i))
	}
	if n > few {
		names = append(names, fmt.Sprintf("and %d more", n-few))
	}
	return strings.Join(names, "; ")
}

// formerNames lists the IDs of the first few deleted rows for which wanted returns true.
func (r *Run) formerNames(wanted func(batch.Progress) bool) string {
	gone := slices.DeleteFunc(slices.Clone(r.Former), func(p batch.Progress) bool { return !wanted(p) })
	return firstFew(len(gone), func(i int) string { return fmt.Sprintf("%q", gone[i].Card.ID) })
}

// Warnings returns warnings about rows that have been changed or deleted since their cards were written.
func (r *Run) Warnings() (warnings []string) {
	if changed := r.rowsWhere(func(row int) bool { return r.Progress[row].Stage == batch.Outdated }); len(changed) > 0 && (!r.Overwrite || r.readOnly) {
		warnings = append(warnings, "these rows have changed since their cards were done: "+r.names(changed)+". --overwrite updates those cards")
	}
	const gone = "the log has cards of rows that the file no longer has: "
	if names := r.formerNames(func(p batch.Progress) bool { return p.Stage != batch.Unused && !p.Card.SharesID }); names != "" {
		warnings = append(warnings, gone+names+". If such a row was only corrected, give it that name in an id column. Otherwise it will be written to a second card")
	}
	if names := r.formerNames(func(p batch.Progress) bool { return p.Stage != batch.Unused && p.Card.SharesID }); names != "" {
		warnings = append(warnings, gone+names+". Several rows had that name. If such a row was only corrected, it will be written to a second card. "+
			"To prevent that, undo the correction, give the row an id of its own, run this command once, and then correct the row again")
	}
	return warnings
}

// NoSuchLineError says that a line which was given to Redo has no row.
type NoSuchLineError int

func (e NoSuchLineError) Error() string { return fmt.Sprintf("there is no row on line %d", int(e)) }

// Redo frees the rows on the given lines, so that they go to new cards. It returns the rows that had a card. If a row has been
// freed before, Redo calls confirm first, since the user has most likely just repeated an old command.
func (r *Run) Redo(lines []int, confirm func(warning string) error) ([]int, error) {
	for _, line := range lines {
		if !slices.Contains(r.Sheet.Lines, line) {
			return nil, NoSuchLineError(line)
		}
	}
	rows := r.rowsWhere(func(row int) bool {
		return slices.Contains(lines, r.Sheet.Lines[row]) && r.Progress[row].Stage != batch.Unused
	})
	if again := slices.DeleteFunc(slices.Clone(rows), func(row int) bool { return !r.log.WasFreed(r.Rows[row]) }); len(again) > 0 {
		if err := confirm("--redo has freed " + r.names(again) + " before, and the row has since gone to a new card. To go on with the batch, leave --redo out. " +
			"If you free the row again, it goes to yet another card"); err != nil {
			return nil, err
		}
	}
	for _, row := range rows {
		if !r.readOnly {
			if err := r.log.Add(r.cardEntry(row, batchlog.Reopened, nil)); err != nil {
				return nil, err
			}
		}
		if err := r.Free(row); err != nil {
			return nil, err
		}
	}
	return rows, nil
}
