package client

import (
	"fmt"
	"slices"
)

// Span is a range of a card's memory.
type Span struct {
	Offset int `json:"offset"`
	Length int `json:"length"`
}

// End returns the address after the span.
func (s Span) End() int { return s.Offset + s.Length }

// Contains reports whether an address lies in the span.
func (s Span) Contains(address int) bool { return address >= s.Offset && address < s.End() }

// String gives the first and last address in hex.
func (s Span) String() string {
	if s.Length == 1 {
		return fmt.Sprintf("0x%02X", s.Offset)
	}
	return fmt.Sprintf("0x%02X-0x%02X", s.Offset, s.End()-1)
}

// Where returns the runs of consecutive addresses in s for which the function in returns true. The result is never nil.
func (s Span) Where(in func(address int) bool) []Span {
	runs := []Span{}
	for address := s.Offset; address < s.End(); address++ {
		switch last := len(runs) - 1; {
		case !in(address):
		case last >= 0 && runs[last].End() == address:
			runs[last].Length++
		default:
			runs = append(runs, Span{Offset: address, Length: 1})
		}
	}
	return runs
}

// Covers reports whether an address lies in one of the spans.
func Covers(spans []Span, address int) bool {
	return slices.ContainsFunc(spans, func(s Span) bool { return s.Contains(address) })
}

// Area is a span with a name, such as "header", "counter", "code" or "protected".
type Area struct {
	Name string `json:"name"`
	Span
}

// maxChange is the most bytes that one command changes. Writing a byte can take 16 ms, and a job can only be stopped
// between two commands, so commands are kept short.
const maxChange = 64

// pieces turns runs, which must be in ascending order, into one range for each command. Runs in the same aligned block
// of maxChange bytes share a command. That is harmless, because the driver skips the bytes between them, which already
// have the right value.
func pieces(runs []Span) (cut []Span) {
	for _, run := range runs {
		for at := run.Offset; at < run.End(); {
			end := min(run.End(), at-at%maxChange+maxChange)
			if last := len(cut) - 1; last >= 0 && cut[last].Offset/maxChange == at/maxChange {
				cut[last].Length = end - cut[last].Offset
			} else {
				cut = append(cut, Span{Offset: at, Length: end - at})
			}
			at = end
		}
	}
	return cut
}

func (s Span) within(size int) bool {
	return s.Offset >= 0 && s.Length >= 0 && s.Length <= size-s.Offset
}

// Extent returns the range from the start of the first span to the end of the last. The spans must be in ascending
// order. If there are no spans, the result is empty.
func Extent(spans []Span) Span {
	if len(spans) == 0 {
		return Span{}
	}
	return Span{Offset: spans[0].Offset, Length: spans[len(spans)-1].End() - spans[0].Offset}
}

func total(spans []Span) (n int) {
	for _, s := range spans {
		n += s.Length
	}
	return n
}
