// Package batch gives each of many cards one row of data, locks and a code.
//
// Memory cards have no serial number, so a card is known by the data on it. A row therefore reaches its
// card in stages, each saved before the next begins, and one byte is held back until the row is bound
// to that card. Whenever a card is pulled or the program stops, no row can end up whole on two cards.
package batch

import (
	"errors"
	"fmt"
	"slices"

	"ifdmct/client"
	"ifdmct/internal/twice"
	"ifdmct/protocols/memcard"
)

// Row is what one card gets. All rows of a batch cover the same ascending ranges, and no two hold the same there.
type Row struct {
	Content       []client.Segment
	Locks         []client.Span
	Code, NewCode []byte // nil for the batch's code, and for no change
}

// Stage is how far a row has come.
type Stage string

// The stages, in their order.
const (
	Unused   Stage = ""
	Started  Stage = "started"  // a card holds the byte at Address, but not the whole row, which can still go to another
	Bound    Stage = "bound"    // a card holds all but perhaps the byte at Address; the row goes to no other
	Changing Stage = "changing" // its code is that before or after Step
	Done     Stage = "done"
)

// Progress is what must be remembered of a row. It holds no code.
type Progress struct {
	Stage   Stage `json:"stage"`
	Address int   `json:"address"` // -1 for none
	Step    int   `json:"step"`
}

// Batch is a list of rows, and how far each has come. It is not safe for concurrent use.
type Batch struct {
	Rows     []Row
	Progress []Progress // one for each row
	// Save must make a row's progress last before it returns.
	Save func(row int, p Progress) error
	// Code gives the code of cards whose row has none. It is asked only once.
	Code client.CodeFunc
	// Overwrite takes cards that hold other data where the rows go.
	Overwrite bool

	code []byte
}

// Reasons for passing a card over. It is unchanged, and no try has been spent.
var (
	ErrDone      = errors.New("this card is done already")
	ErrNoRow     = errors.New("every row that is left belongs to a card that was pulled half way")
	ErrAmbiguous = errors.New("this half-written card could be that of several rows; finish the others first")
	ErrLostTry   = errors.New("this card has lost a try, so it gets no code")
)

// RowError is a fault of a row. Rows count from 0.
type RowError struct {
	Row   int
	Cause error
}

func (e RowError) Error() string { return fmt.Sprintf("row %d: %v", e.Row, e.Cause) }
func (e RowError) Unwrap() error { return e.Cause }

// TwinError says that a row holds the same as an earlier one.
type TwinError struct{ Earlier int }

func (TwinError) Error() string {
	return "it puts the same on a card as an earlier row, so their cards could not be told apart"
}

// data returns a row's bytes in one piece.
func (r Row) data() (data []byte) {
	for _, s := range r.Content {
		data = append(data, s.Data...)
	}
	return data
}

// Check returns a RowError for the first row that no card could take.
func (b *Batch) Check() error {
	seen := map[string]int{}
	for i, r := range b.Rows {
		data := r.data()
		earlier, isTwin := seen[string(data)]
		var cause error
		switch {
		case !slices.EqualFunc(r.Content, b.Rows[0].Content, func(a, b client.Segment) bool { return a.Span() == b.Span() }):
			cause = errors.New("it covers other bytes than the first row")
		case !ascending(r.Content):
			cause = errors.New("its ranges overlap, or are out of order")
		case twice.Uniform(data, client.Erased):
			cause = errors.New("it puts nothing on a card, which could then not be told from a blank one")
		case isTwin:
			cause = TwinError{Earlier: earlier}
		}
		if cause != nil {
			return RowError{Row: i, Cause: cause}
		}
		seen[string(data)] = i
	}
	return nil
}

func ascending(content []client.Segment) bool {
	end := 0
	for _, s := range content {
		if s.Offset < end {
			return false
		}
		end = s.Span().End()
	}
	return true
}

// Fits returns a RowError for the first row that a card of type t cannot take.
func (b *Batch) Fits(t memcard.Type) error {
	for i, r := range b.Rows {
		if cause := r.fits(t); cause != nil {
			return RowError{Row: i, Cause: cause}
		}
	}
	return nil
}

func (r Row) fits(t memcard.Type) error {
	if t.Bus == memcard.Serial {
		return client.ErrReadOnly
	}
	for _, s := range r.Content {
		if s.Span().End() > t.UserSize() {
			return fmt.Errorf("%v lies past the %d bytes of an %s", s.Span(), t.UserSize(), t.Name)
		}
		if s.Offset < len(memcard.Header{}) && t.Bus != memcard.I2C {
			return client.ErrHeader
		}
	}
	for _, s := range r.Locks {
		if most := min(t.Protectable(), t.UserSize()); s.End() > most {
			return fmt.Errorf("%v cannot be locked: an %s can lock %d bytes", s, t.Name, most)
		}
	}
	for _, code := range [][]byte{r.Code, r.NewCode} {
		if code != nil && len(code) != t.CodeBytes {
			return fmt.Errorf("%w: %d hex digits, where an %s has %d", client.ErrCodeLength, 2*len(code), t.Name, 2*t.CodeBytes)
		}
	}
	return nil
}

// Left counts the rows that are not done.
func (b *Batch) Left() (n int) {
	for _, p := range b.Progress {
		if p.Stage != Done {
			n++
		}
	}
	return n
}

func (b *Batch) advance(row int, p Progress) error {
	if err := b.Save(row, p); err != nil {
		return err
	}
	b.Progress[row] = p
	return nil
}
