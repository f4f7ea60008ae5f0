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
	ErrAmbiguous = errors.New("this card could belong to more than one row; finish the other half-written cards first")
	ErrMustWait  = errors.New("if this card were pulled half way, it could be taken for another")
	ErrLostTry   = errors.New("this card has lost a try, so it gets no code")
)

var errOtherData = fmt.Errorf("%w: it holds other data where the rows go", client.ErrNotBlank)

// AmbiguousError is an ErrAmbiguous that lists the rows to which the card could belong.
type AmbiguousError struct {
	Rows      []int    // indexes into Batch.Rows
	FormerIDs []string // the IDs of rows that are no longer in the batch; see Batch.Former
}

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
		parts = append(parts, describeChange(c))
	}
	if len(d.Locks) > 0 {
		parts = append(parts, fmt.Sprintf("%v is not all locked", client.Extent(d.Locks)))
	}
	if d.Code {
		parts = append(parts, "it has not got the new code")
	}
	return strings.Join(parts, ", and ")
}

// describeChange says how a field of the card differs from what it should hold. It quotes the start of both if they are text.
func describeChange(c client.Change) string {
	old, oldIsText := asText(c.Old)
	next, nextIsText := asText(c.New)
	has, wants := fmt.Sprintf("%.40q", old), fmt.Sprintf("%.40q", next)
	switch {
	case !oldIsText || !nextIsText || has == wants: // long texts may differ only beyond the part that is quoted
		return fmt.Sprintf("its data differs within %v", c.Span)
	case next == "":
		return fmt.Sprintf("it has %s at 0x%02X, where it should be blank", has, c.Offset)
	case old == "":
		return fmt.Sprintf("it is blank at 0x%02X, where it should have %s", c.Offset, wants)
	}
	return fmt.Sprintf("it has %s instead of %s at 0x%02X", has, wants, c.Offset)
}

// asText returns a field without the erased bytes that pad it, and whether that is printable UTF-8.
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
