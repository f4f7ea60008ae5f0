package batch

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"ifdmct/client"
	"ifdmct/internal/twice"
	"ifdmct/protocols/memcard"
)

// Row is what one card gets. All rows of a batch must cover the same ranges, in ascending order, and no two rows may have the same
// data.
type Row struct {
	Content []client.Segment
	// Locks are the ranges to protect for good.
	Locks []client.Span
	// Code is the code that the card comes with. If it is nil, Batch.Code gives the code.
	// NewCode is the code that the card gets. If it is nil, the card keeps its code.
	Code, NewCode []byte
	// ID lets Resume find the row's card after its content has been changed.
	ID string
}

// Key returns a hash of the row's content. FF bytes are left out, so the key stays the same when a field is padded to a greater
// length.
func (r Row) Key() string {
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

func (r Row) ranges() (ranges []client.Span) {
	for _, s := range r.Content {
		ranges = append(ranges, s.Span())
	}
	return ranges
}

// at returns the row's byte for an address, if it has one.
func (r Row) at(address int) (value byte, ok bool) {
	for _, s := range r.Content {
		if s.Span().Contains(address) {
			return s.Data[address-s.Offset], true
		}
	}
	return 0, false
}

// data returns a row's bytes in one piece.
func (r Row) data() (data []byte) {
	for _, s := range r.Content {
		data = append(data, s.Data...)
	}
	return data
}

// Check returns a RowError for the first row that breaks the rules for a Row, or that is all FF. It needs no card.
func (b *Batch) Check() error {
	seen := map[string]int{}
	for i, r := range b.Rows {
		data := r.data()
		earlier, isDuplicate := seen[string(data)]
		var cause error
		switch {
		case !slices.EqualFunc(r.Content, b.Rows[0].Content, func(a, b client.Segment) bool { return a.Span() == b.Span() }):
			cause = errors.New("it covers other addresses than the first row does")
		case !ascending(r.Content):
			cause = errors.New("its ranges overlap, or are out of order")
		case twice.Uniform(data, client.Erased):
			cause = errors.New("it puts nothing on a card, so its card could not be told from a blank card")
		case isDuplicate:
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
			return fmt.Errorf("%v lies past the %d bytes of a card of type %s", s.Span(), t.UserSize(), t.Name)
		}
		if s.Offset < len(memcard.Header{}) && t.Bus != memcard.I2C {
			return client.ErrHeader
		}
	}
	for _, s := range r.Locks {
		switch most := min(t.Protectable(), t.UserSize()); {
		case s.End() <= most:
		case most == 0:
			return fmt.Errorf("%v cannot be protected: a card of type %s has no protection bits", s, t.Name)
		default:
			return fmt.Errorf("%v cannot be protected: a card of type %s can protect only its first %d bytes", s, t.Name, most)
		}
	}
	for _, code := range [][]byte{r.Code, r.NewCode} {
		switch {
		case code == nil, len(code) == t.CodeBytes:
		case t.CodeBytes == 0:
			return fmt.Errorf("%w: it has %d hex digits, but a card of type %s has no code", client.ErrCodeLength, 2*len(code), t.Name)
		default:
			return fmt.Errorf("%w: it has %d hex digits, but the code of a card of type %s has %d", client.ErrCodeLength, 2*len(code), t.Name, 2*t.CodeBytes)
		}
	}
	return nil
}
