// Package batchlog keeps what `mct batch` has done: a log that only grows, and beside it the state of half-written cards.
// Neither holds a code. See docs/batch.md.
package batchlog

import (
	"bytes"
	"crypto/sha256"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
	"unicode"
	"unicode/utf8"

	"ifdmct/client"
	"ifdmct/client/batch"
	"ifdmct/cmd/mct/internal/sheet"
	"ifdmct/internal/atomicfile"
	"ifdmct/internal/driver/bounded"
)

const (
	format      = 1
	stateSuffix = ".state"

	maxLog   = 16 * bounded.MiB // over 100,000 entries
	maxState = 2 * bounded.MiB  // over 30,000 half-written cards
)

var heading = []string{"time", "line", "result", "id", "card", "detail", "key", "format"}

// Result is what became of a card.
type Result string

// The results. Reopened undoes what went before it for its row.
const (
	Done     Result = "done"
	Skipped  Result = "skipped"
	Refused  Result = "refused"
	Stopped  Result = "stopped"
	Reopened Result = "reopened"
)

// Entry is a line of the log. Line is 0 for a card that has no row.
type Entry struct {
	Line                  int
	Result                Result
	ID, Card, Detail, Key string
}

// Key names a row by its data alone, so that rows can be sorted, added or corrected between runs.
func Key(r batch.Row) string {
	hash := sha256.New()
	for _, s := range r.Content {
		for i, b := range s.Data {
			if b != client.Erased {
				hash.Write(fmt.Appendf(nil, "%d=%d,", s.Offset+i, b))
			}
		}
	}
	return fmt.Sprintf("k%x", hash.Sum(nil)[:8])
}

type state struct {
	Format int                       `json:"format"`
	Rows   map[string]batch.Progress `json:"rows"`
}

// Log is an open log. Only one process can have it.
type Log struct {
	// Card is the type of the cards that are done; "" before the first.
	Card string

	path   string
	file   *os.File
	prefix string // that the next entry needs
	done   map[string]bool
	state  state
}

// Open reads a log, or makes it. With readOnly, a missing one is empty, and nothing can be added.
func Open(path string, readOnly bool) (l *Log, err error) {
	l = &Log{path: path, done: map[string]bool{}, state: state{Format: format, Rows: map[string]batch.Progress{}}}
	text, err := l.open(readOnly)
	if err == nil {
		err = l.parse(text)
	}
	if err == nil {
		err = l.loadState()
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("the log %s: %w", path, err), l.Close())
	}
	return l, nil
}

func (l *Log) open(readOnly bool) (text []byte, err error) {
	if readOnly {
		text, err = bounded.ReadFile(l.path, maxLog)
		if errors.Is(err, fs.ErrNotExist) {
			return nil, nil
		}
		return text, err
	}
	l.file, err = os.OpenFile(l.path, os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(l.file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		return nil, errors.New("another batch is using it")
	}
	return bounded.ReadAll(l.file, maxLog)
}

func (l *Log) parse(text []byte) error {
	if len(text) == 0 {
		l.prefix = "\uFEFF" + strings.Join(heading, ",") + "\n" // the mark tells spreadsheets that it is UTF-8
		return nil
	}
	if !bytes.HasSuffix(text, []byte("\n")) {
		l.prefix = "\n"
	}
	if !bytes.HasPrefix(bytes.TrimPrefix(text, []byte("\uFEFF")), []byte(strings.Join(heading, ","))) {
		return errors.New("it is no log of a batch, or a spreadsheet has saved it with another separator or encoding")
	}
	records, err := sheet.Table(text, "", func(name string) bool { return slices.Contains(heading, name) })
	if err != nil {
		return err
	}
	for _, r := range records[1:] {
		cell := func(name string) string { return r.Cell(slices.Index(heading, name)) }
		switch result := Result(cell("result")); {
		case cell("format") == "": // cut short by a crash; its card will be recognised
		case cell("format") != strconv.Itoa(format):
			return fmt.Errorf("line %d: its format is %s, and this release reads %d", r.Line, cell("format"), format)
		case result == Done:
			l.done[cell("key")], l.Card = true, strings.TrimPrefix(cell("card"), "'")
		case result == Reopened:
			delete(l.done, cell("key"))
		}
	}
	return nil
}

func (l *Log) loadState() error {
	text, err := bounded.ReadFile(l.path+stateSuffix, maxState)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err == nil {
		err = json.Unmarshal(text, &l.state)
	}
	if err == nil && (l.state.Format != format || l.state.Rows == nil) {
		err = fmt.Errorf("its format is %d, and this release reads %d", l.state.Format, format)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", l.path+stateSuffix, err)
	}
	return nil
}

// Progress says how far the row with a key has come.
func (l *Log) Progress(key string) batch.Progress {
	if l.done[key] {
		return batch.Progress{Stage: batch.Done}
	}
	return l.state.Rows[key]
}

// Known counts the rows that are done or half written.
func (l *Log) Known() int {
	known := len(l.done)
	for key := range l.state.Rows {
		if !l.done[key] {
			known++
		}
	}
	return known
}

// Save keeps the progress of a row that is not done.
func (l *Log) Save(key string, p batch.Progress) error {
	l.state.Rows[key] = p
	return l.saveState()
}

func (l *Log) saveState() error {
	if len(l.state.Rows) == 0 {
		return os.Remove(l.path + stateSuffix)
	}
	text, _ := json.Marshal(l.state) // numbers and strings cannot fail
	return atomicfile.Write(l.path+stateSuffix, append(text, '\n'), 0o600)
}

// Add appends an entry, which is on the disk when it returns.
func (l *Log) Add(e Entry) error {
	line := bytes.NewBufferString(l.prefix)
	number := ""
	if e.Line != 0 {
		number = strconv.Itoa(e.Line)
	}
	err := csv.NewWriter(line).WriteAll([][]string{{
		time.Now().Format(time.RFC3339), number, string(e.Result), asText(e.ID), asText(e.Card), asText(e.Detail), e.Key, strconv.Itoa(format),
	}})
	if err == nil {
		_, err = l.file.Write(line.Bytes())
	}
	if err = errors.Join(err, l.file.Sync()); err != nil {
		return fmt.Errorf("the log: %w", err)
	}
	l.prefix = ""
	if e.Result != Done && e.Result != Reopened {
		return nil
	}
	delete(l.done, e.Key)
	if e.Result == Done {
		l.done[e.Key], l.Card = true, e.Card
	}
	if _, half := l.state.Rows[e.Key]; !half {
		return nil
	}
	delete(l.state.Rows, e.Key)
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
func (l *Log) Close() error {
	if l.file == nil {
		return nil
	}
	return l.file.Close()
}
