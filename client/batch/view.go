package batch

import (
	"bytes"
	"context"
	"iter"
	"slices"

	"ifdmct/client"
	"ifdmct/protocols/memcard"
)

// view is what a card holds where the rows go, and where earlier rows have gone.
type view struct {
	memory  []byte // from address 0, and erased where it was not read
	oldText []client.Span
	isSLE   bool
	// wasSilent says that the card had not answered when the reading began. Its FF may be that of an open contact.
	wasSilent bool
}

func (b *Batch) look(ctx context.Context, card *client.Card) (view, error) {
	wanted := b.Rows[0].ranges()
	var last []client.Span
	for _, p := range b.everyProgress() {
		if ranges := p.cardRanges(); ranges != nil && !slices.Equal(ranges, last) {
			wanted, last = join(wanted, ranges), ranges
		}
	}
	for mark := range b.strayMarks() {
		wanted = join(wanted, []client.Span{mark.span()})
	}
	for i := range wanted {
		wanted[i].Length++ // the byte after a field shows whether its text runs on
	}
	v := view{memory: bytes.Repeat([]byte{client.Erased}, client.Extent(wanted).End()), isSLE: card.Type.Bus != memcard.I2C, wasSilent: card.Silent}
	for _, s := range wanted {
		if err := v.read(ctx, card, s); err != nil {
			return v, err
		}
	}
	for _, end := range b.TextEnds {
		if err := v.readOldText(ctx, card, end, b.Rows[0]); err != nil {
			return v, err
		}
	}
	return v, nil
}

// cardRanges returns where the row's card has been written.
func (p *Progress) cardRanges() []client.Span {
	switch {
	case p.Card == nil:
		return nil
	case p.Card.Write != nil:
		return join(p.Card.Write.Ranges, p.Card.Ranges)
	}
	return p.Card.Ranges
}

// read leaves out what lies past the card's end, as the ranges of a former row can.
func (v *view) read(ctx context.Context, card *client.Card, s client.Span) error {
	s.Length = min(s.End(), card.Type.UserSize()) - s.Offset
	if s.Length <= 0 {
		return nil
	}
	data, err := card.Read(ctx, s)
	v.memory = append(v.memory, bytes.Repeat([]byte{client.Erased}, max(s.End()-len(v.memory), 0))...)
	copy(v.memory[s.Offset:], data)
	return err
}

// readOldText follows text that fills a field to its end, up to the first blank byte or the next field.
func (v *view) readOldText(ctx context.Context, card *client.Card, fieldEnd int, r Row) error {
	const atOnce = 32
	// In UTF-16, which shows by the zeros in the row's own text, a single zero ends nothing.
	isWide := slices.ContainsFunc(r.Content, func(s client.Segment) bool { return s.Span().End() == fieldEnd && slices.Contains(s.Data, 0) })
	isText := func(address int) bool {
		return !v.isBlank(address) || (isWide && v.memory[address] == 0 && address > 0 && !v.isBlank(address-1))
	}
	text := client.Span{Offset: fieldEnd}
	for isText(text.End()-1) && text.End() < card.Type.UserSize() {
		if text.Length%atOnce == 0 {
			if err := v.read(ctx, card, client.Span{Offset: text.End(), Length: atOnce}); err != nil {
				return err
			}
		}
		if _, inField := r.at(text.End()); inField || !isText(text.End()) {
			break
		}
		text.Length++
	}
	if text.Length > 0 {
		v.oldText = append(v.oldText, text)
	}
	return nil
}

// join returns the addresses of two lists of spans as one ascending list.
func join(a, b []client.Span) (joined []client.Span) {
	all := slices.Concat(a, b)
	slices.SortFunc(all, func(s, t client.Span) int { return s.Offset - t.Offset })
	for _, s := range all {
		if last := len(joined) - 1; last >= 0 && s.Offset <= joined[last].End() {
			joined[last].Length = max(joined[last].End(), s.End()) - joined[last].Offset
		} else {
			joined = append(joined, s)
		}
	}
	return joined
}

// places yields each address of some ranges, after its place among all their bytes.
func places(ranges []client.Span) iter.Seq2[int, int] {
	return func(yield func(place, address int) bool) {
		place := 0
		for _, s := range ranges {
			for address := s.Offset; address < s.End(); address++ {
				if !yield(place, address) {
					return
				}
				place++
			}
		}
	}
}

func size(ranges []client.Span) (n int) {
	for _, s := range ranges {
		n += s.Length
	}
	return n
}

// key is the Key of a row that has what the card holds in some ranges.
func (v view) key(ranges []client.Span) string {
	var r Row
	for _, s := range ranges {
		r.Content = append(r.Content, client.Segment{Offset: s.Offset, Data: v.memory[s.Offset:s.End()]})
	}
	return r.Key()
}

// factoryData is what a blank SLE card comes with: its maker and type, and an AID.
var factoryData = []client.Span{{Offset: 0x04, Length: 4}, {Offset: 0x15, Length: 6}}

func (v view) isFactoryData(address int) bool { return v.isSLE && client.Covers(factoryData, address) }

func (v view) isBlank(address int) bool {
	return v.memory[address] == client.Erased || v.memory[address] == 0 || v.isFactoryData(address)
}

// withoutBlankEnds cuts each field back to what has been written there.
func (v view) withoutBlankEnds(fields []client.Span) (filled []client.Span) {
	for _, s := range fields {
		for s.Length > 0 && v.isBlank(s.End()-1) {
			s.Length--
		}
		if s.Length > 0 {
			filled = append(filled, s)
		}
	}
	return filled
}

// holds reports a card that has a row's data, apart from addresses that are excused.
func (v view) holds(r Row, isExcused func(address int) bool) bool {
	for _, s := range r.Content {
		for i, value := range s.Data {
			if v.memory[s.Offset+i] != value && (isExcused == nil || !isExcused(s.Offset+i)) {
				return false
			}
		}
	}
	return true
}

// hasBegun reports a card that has something at an address, and is blank wherever else it does not hold a row's data.
func (v view) hasBegun(r Row, start int) bool {
	value, ok := r.at(start)
	return ok && (v.memory[start] == value || !v.isBlank(start)) && v.holds(r, func(address int) bool { return address == start || v.isBlank(address) })
}
