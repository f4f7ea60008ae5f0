// Package batchlog keeps what `mct batch` has done: a log that only grows, and beside it the state of half-written cards.
// Neither holds a code that can be read without the user's key. See docs/batch.md.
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

// The results. Renamed gives a done card another ID, and Reopened undoes what went before it for its row.
const (
	Done     Result = "done"
	Skipped  Result = "skipped"
	Refused  Result = "refused"
	Stopped  Result = "stopped"
	Renamed  Result = "renamed"
	Reopened Result = "reopened"
)

// Ref names a card within one log, through all changes of its row. Where a line has no detail, that is its key.
type Ref string

// Entry is a line of the log. Line is 0 for a card that has no row.
type Entry struct {
	Line                  int
	Result                Result
	ID, Card, Detail, Key string

	// These take the place of Detail in Done, Renamed and Reopened.
	Ref    Ref
	Record *batch.Record
}

// detail is the JSON in that column.
type detail struct {
	Format int           `json:"format"`
	Ref    Ref           `json:"ref"`
	Record *batch.Record `json:"card,omitempty"`
}

// Log is an open log. Only one process can have it for writing.
type Log struct {
	// Card is the type of the cards that are done; "" before the first.
	Card string
	// IsNew says that it had no entry when it was opened.
	IsNew bool

	file  *logFile
	done  map[Ref]*batch.Record
	ids   map[string]string // by key
	freed map[string]bool   // the keys and IDs of rows that have been reopened
	state state
}

// Open reads a log, or makes it. With readOnly, a missing one is empty, and nothing can be added.
// warn is told if the file is replaced while it is open.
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
		return errors.New("it is no log of a batch, or a spreadsheet has saved it with another separator or encoding")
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

// withoutCutLine drops a last line that a crash has cut short within quotes.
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
	case cell("format") == "": // cut short by a crash; its card will be recognised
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

// isOfCard reports an entry that changes what is known of a row's card.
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

// Cards returns all that has been saved, for batch.Batch.Resume. A card that is being updated counts as half written.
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

// WasFreed reports that a row has been Reopened before, under its present content or ID.
func (l *Log) WasFreed(r batch.Row) bool { return l.freed[r.Key()] || l.freed[asText(r.ID)] }

// Add appends an entry, which is on the disk when it returns.
func (l *Log) Add(e Entry) error {
	if e.Ref != "" {
		text, _ := json.Marshal(detail{Format: detailFormat, Ref: e.Ref, Record: e.Record}) // numbers and strings cannot fail
		e.Detail = strings.ReplaceAll(string(text), ";", `\u003b`)                          // which asText would change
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

// asText keeps a spreadsheet from taking a cell for a formula, a number or a date, whichever separator it splits at.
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
