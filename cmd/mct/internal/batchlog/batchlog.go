// Package batchlog stores what `mct batch` has done, in two files: a log that is only appended to, and a state file for
// half-written cards. The codes in both are encrypted with the user's key. See docs/batch.md.
package batchlog

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"ifdmct/client/batch"
	"ifdmct/cmd/mct/internal/sheet"
)

const (
	logFormat    = 1
	detailFormat = 1
)

var heading = []string{"time", "line", "result", "id", "card", "detail", "key", "format"}

// Result is what became of a card.
type Result string

// The results. Renamed records a new ID for a card that is done. Reopened frees a row: it cancels the earlier entries for that row's
// card.
const (
	Done     Result = "done"
	Skipped  Result = "skipped"
	Refused  Result = "refused"
	Stopped  Result = "stopped"
	Renamed  Result = "renamed"
	Reopened Result = "reopened"
)

// Ref identifies a card within one log, and stays the same when the card's row changes. For a line with no detail, the Ref is the
// line's key.
type Ref string

// Entry is a line of the log. Line is 0 for a card that has no row.
type Entry struct {
	Line                  int
	Result                Result
	ID, Card, Detail, Key string

	// Ref and Record are stored in place of Detail if the result is Done, Renamed or Reopened.
	Ref    Ref
	Record *batch.Record
}

// detail is the JSON in the log's detail column.
type detail struct {
	Format int           `json:"format"`
	Ref    Ref           `json:"ref"`
	Record *batch.Record `json:"card,omitempty"`
}

// Log is an open log. Only one process at a time can have it open for writing.
type Log struct {
	// Card is the type of the cards that are done. It is "" until the first card is done.
	Card string
	// IsNew says that the log was empty or missing when it was opened.
	IsNew bool

	file  *logFile
	done  map[Ref]*batch.Record
	ids   map[string]string // the ID of each row, by its key
	freed map[string]bool   // the keys and IDs of rows that have been reopened
	state state
}

// Open reads a log, and creates it if it is missing. With readOnly, a missing log counts as empty, and nothing can be added. warn
// is called if another program replaces the file while it is open.
func Open(path string, readOnly bool, warn func(string)) (l *Log, err error) {
	l = &Log{done: map[Ref]*batch.Record{}, ids: map[string]string{}, freed: map[string]bool{}}
	l.file, err = openFile(path, readOnly, warn)
	if err == nil {
		l.IsNew = len(l.file.text) == 0
		err = l.parse(l.file.text)
	}
	if err == nil {
		err = l.loadState()
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("the log %s: %w", path, err), l.Close())
	}
	return l, nil
}

func (l *Log) parse(text []byte) error {
	if len(text) == 0 {
		return nil
	}
	if !bytes.HasPrefix(bytes.TrimPrefix(text, []byte("\uFEFF")), []byte(strings.Join(heading, ","))) {
		return errors.New("it is not the log of a batch, or a spreadsheet has saved it with another separator or encoding")
	}
	records, err := sheet.Table(withoutCutLine(text), "", func(name string) bool { return slices.Contains(heading, name) })
	if err != nil {
		return err
	}
	for _, r := range records[1:] {
		e, err := parseEntry(r)
		if err != nil {
			return fmt.Errorf("line %d: %w", r.Line, err)
		}
		l.take(e)
	}
	return nil
}

// withoutCutLine drops the last line if a crash has cut it short in the middle of a quoted cell.
func withoutCutLine(text []byte) []byte {
	start := bytes.LastIndexByte(text, '\n') + 1
	if start > 0 && bytes.Count(text[start:], []byte(`"`))%2 == 1 {
		return text[:start]
	}
	return text
}

func parseEntry(r sheet.Record) (Entry, error) {
	cell := func(name string) string { return strings.TrimPrefix(r.Cell(slices.Index(heading, name)), "'") }
	e := Entry{Result: Result(cell("result")), ID: cell("id"), Card: cell("card"), Key: cell("key")}
	switch {
	case cell("format") == "": // a crash has cut the line short; the card will still be recognised when it is inserted again
		return Entry{}, nil
	case cell("format") != strconv.Itoa(logFormat):
		return e, fmt.Errorf("its format is %s, and this release reads %d", cell("format"), logFormat)
	case !e.isOfCard() || cell("detail") == "":
		return e, nil
	}
	var d detail
	err := json.Unmarshal([]byte(cell("detail")), &d)
	if d.Format > detailFormat {
		err = fmt.Errorf("its detail has format %d, and this release reads %d", d.Format, detailFormat)
	}
	e.Ref, e.Record = d.Ref, d.Record
	return e, err
}

// isOfCard reports whether the entry changes what is known about a row's card.
func (e Entry) isOfCard() bool {
	return e.Result == Done || e.Result == Renamed || e.Result == Reopened
}

func (e Entry) ref() Ref { return cmp.Or(e.Ref, Ref(e.Key)) }

func (l *Log) take(e Entry) {
	l.ids[e.Key] = e.ID
	switch e.Result {
	case Done, Renamed:
		l.done[e.ref()], l.Card = cmp.Or(e.Record, &batch.Record{ID: e.ID, Key: e.Key}), cmp.Or(e.Card, l.Card)
	case Reopened:
		delete(l.done, e.ref())
		l.freed[e.Key], l.freed[asText(e.ID)] = true, e.ID != ""
	case Skipped, Refused, Stopped:
	}
}

// Cards returns the saved progress of every card, for batch.Batch.Resume, and the Ref of each. A card that was done and is now
// being updated counts as half written.
func (l *Log) Cards() (refs []Ref, saved []batch.Progress) {
	all := maps.Clone(l.state.Rows)
	for ref, record := range l.done {
		if _, half := all[ref]; !half {
			all[ref] = batch.Progress{Stage: batch.Done, Card: record}
		}
	}
	for _, ref := range slices.Sorted(maps.Keys(all)) {
		refs, saved = append(refs, ref), append(saved, all[ref])
	}
	return refs, saved
}

// WasFreed reports whether the log has a Reopened entry with the row's present content or ID.
func (l *Log) WasFreed(r batch.Row) bool { return l.freed[r.Key()] || l.freed[asText(r.ID)] }

// Add appends an entry. The entry is on the disk when Add returns.
func (l *Log) Add(e Entry) error {
	if e.Ref != "" {
		text, _ := json.Marshal(detail{Format: detailFormat, Ref: e.Ref, Record: e.Record}) // numbers and strings cannot fail
		e.Detail = strings.ReplaceAll(string(text), ";", `\u003b`)                          // asText would turn a semicolon into a comma
	}
	number := ""
	if e.Line != 0 {
		number = strconv.Itoa(e.Line)
	}
	var line bytes.Buffer
	err := csv.NewWriter(&line).WriteAll([][]string{{
		time.Now().Format(time.RFC3339), number, string(e.Result), asText(e.ID), asText(e.Card), asText(e.Detail), e.Key, strconv.Itoa(logFormat),
	}})
	if err == nil {
		err = l.file.append(line.Bytes())
	}
	if err != nil {
		return fmt.Errorf("the log: %w", err)
	}
	l.take(e)
	if _, half := l.state.Rows[e.ref()]; !half || !e.isOfCard() {
		return nil
	}
	delete(l.state.Rows, e.ref())
	return l.saveState()
}

// asText keeps a spreadsheet from taking a cell for a formula, a number or a date. It also replaces semicolons and control
// characters, since a spreadsheet may split the cell at those.
func asText(cell string) string {
	cell = strings.Map(func(r rune) rune {
		switch {
		case r == ';':
			return ','
		case unicode.IsControl(r):
			return ' '
		}
		return r
	}, cell)
	if first, _ := utf8.DecodeRuneInString(cell); cell != "" && !unicode.IsLetter(first) {
		return "'" + cell
	}
	return cell
}

// Close releases the log.
func (l *Log) Close() error { return l.file.close() }
