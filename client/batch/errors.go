package batch

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"ifdmct/client"
)

// Reasons for passing a card over. It is unchanged, and no try has been spent.
var (
	ErrDone      = errors.New("this card is done already")
	ErrNoRow     = errors.New("every row that is left belongs to another card")
	ErrAmbiguous = errors.New("this half-written card could be that of several rows; finish the others first")
	ErrMustWait  = errors.New("if this card were pulled half way, it could be taken for another")
	ErrLostTry   = errors.New("this card has lost a try, so it gets no code")
)

var errOtherData = fmt.Errorf("%w: it holds other data where the rows go", client.ErrNotBlank)

// AmbiguousError is an ErrAmbiguous that names the rows. It leaves out those that are Former.
type AmbiguousError struct{ Rows []int }

func (AmbiguousError) Error() string { return ErrAmbiguous.Error() }
func (AmbiguousError) Unwrap() error { return ErrAmbiguous }

// FormerError passes over the card of a row that is no longer in the batch.
type FormerError struct {
	ID         string
	Locked     bool // where it has its data, or where the rows go
	HasNewCode bool // from the batch
	// Unerasable are the parts of its data that client.Card.PlanErase leaves alone.
	Unerasable []client.Span
}

func (e FormerError) Error() string {
	return fmt.Sprintf("this is the card of %q, a row that the batch no longer has", e.ID)
}

// LongerTextError passes over a card that holds what a row's card was given, with more straight after a text field.
// That is either another card with a longer text, or the row's own, which has been written to since.
type LongerTextError struct {
	Row        int
	Unerasable []client.Span // as in FormerError
}

func (e LongerTextError) Error() string {
	return fmt.Sprintf("this card has the text of row %d, but that runs on", e.Row)
}

// Difference is what a card lacks of its row.
type Difference struct {
	Data  []client.Change // whole fields that differ, with any old text after them
	Locks []client.Span   // that are still open
	Code  bool            // it is not known to have got the row's NewCode
}

// Any reports that the card is not right.
func (d Difference) Any() bool { return len(d.Data) > 0 || len(d.Locks) > 0 || d.Code }

func (d Difference) String() string {
	var parts []string
	for _, c := range d.Data {
		old, oldIsText := asText(c.Old)
		next, nextIsText := asText(c.New)
		if oldIsText && nextIsText {
			parts = append(parts, fmt.Sprintf("it has %.40q instead of %.40q at 0x%02X", old, next, c.Offset))
		} else {
			parts = append(parts, fmt.Sprintf("its data differs within %v", c.Span))
		}
	}
	if len(d.Locks) > 0 {
		parts = append(parts, fmt.Sprintf("%v is not all locked", client.Extent(d.Locks)))
	}
	if d.Code {
		parts = append(parts, "it has not got the new code")
	}
	return strings.Join(parts, ", and ")
}

func asText(field []byte) (text string, ok bool) {
	for bytes.HasSuffix(field, []byte{client.Erased}) {
		field = field[:len(field)-1]
	}
	return string(field), utf8.Valid(field) && !bytes.ContainsFunc(field, unicode.IsControl)
}

// ChangedError passes over a card that was done, and differs from its row now. Overwrite updates it.
type ChangedError struct{ Difference Difference }

func (e ChangedError) Error() string { return e.Difference.String() }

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
