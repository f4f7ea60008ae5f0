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

// These are reasons why Issue refuses a card. The card is unchanged, and has lost no try.
var (
	ErrDone      = errors.New("this card is done already")
	ErrNoRow     = errors.New("every row that is left belongs to another card")
	ErrAmbiguous = errors.New("this card could belong to more than one row; finish the other half-written cards first")
	ErrMustWait  = errors.New("this card cannot be started yet: if it were pulled half way, it could be mistaken for another card")
	ErrLostTry   = errors.New("this card has already lost a try, so the batch will not risk presenting a code to it")
)

var errOtherData = fmt.Errorf("%w: it holds other data where the rows go", client.ErrNotBlank)

// AmbiguousError is an ErrAmbiguous that lists the rows to which the card could belong.
type AmbiguousError struct {
	Rows      []int    // indexes into Batch.Rows
	FormerIDs []string // the IDs of rows that are no longer in the batch; see Batch.Former
}

func (AmbiguousError) Error() string { return ErrAmbiguous.Error() }
func (AmbiguousError) Unwrap() error { return ErrAmbiguous }

// FormerError refuses the card of a row that is no longer in the batch.
type FormerError struct {
	ID         string
	Locked     bool // the card has protected bytes in its own data, or where the rows go
	HasNewCode bool // the batch has changed the card's code
	// Unerasable lists the parts of the card's data that client.Card.PlanErase does not erase.
	Unerasable []client.Span
}

func (e FormerError) Error() string {
	return fmt.Sprintf("this is the card of %q, a row that the batch no longer has", e.ID)
}

// LongerTextError refuses a card that holds the data of a row's card, but has more data straight after a text field. It is either
// another card with a longer text, or the row's own card, to which something else has written since.
type LongerTextError struct {
	Row        int
	Unerasable []client.Span // as in FormerError
}

func (e LongerTextError) Error() string {
	return fmt.Sprintf("this card has the text of row %d, but with more data straight after it", e.Row)
}

// Difference says how a card differs from its row.
type Difference struct {
	Data  []client.Change // each field that differs, whole, with any old text that follows it
	Locks []client.Span   // the bytes that should be protected, and are not
	Code  bool            // the saved progress shows that the card does not have the row's NewCode
}

// Any reports whether the card differs from its row in any way.
func (d Difference) Any() bool { return len(d.Data) > 0 || len(d.Locks) > 0 || d.Code }

func (d Difference) String() string {
	var parts []string
	for _, c := range d.Data {
		parts = append(parts, describeChange(c))
	}
	if len(d.Locks) > 0 {
		parts = append(parts, fmt.Sprintf("it is not yet fully protected at %v", client.Extent(d.Locks)))
	}
	if d.Code {
		parts = append(parts, "it does not have the new code")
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

// ChangedError refuses a card that was done, but differs from its row as that is now. With Overwrite, the card is updated instead.
type ChangedError struct{ Difference Difference }

func (e ChangedError) Error() string { return e.Difference.String() }

// RowError says what is wrong with a row. Rows count from 0.
type RowError struct {
	Row   int
	Cause error
}

func (e RowError) Error() string { return fmt.Sprintf("row %d: %v", e.Row, e.Cause) }
func (e RowError) Unwrap() error { return e.Cause }

// TwinError is the Cause of a RowError for a row that has the same data as the row with the index Earlier.
type TwinError struct{ Earlier int }

func (TwinError) Error() string {
	return "it has the same data as an earlier row, so their cards could not be told apart"
}
