package batch

import (
	"bytes"
	"context"
	"iter"
	"slices"

	"ifdmct/client"
	"ifdmct/protocols/memcard"
)

// view is what has been read from a card: the ranges of the present rows, and the ranges that earlier runs have written to.
type view struct {
	memory  []byte        // from address 0; bytes that were not read are FF
	oldText []client.Span // text that continues past the end of a field; see Batch.TextEnds
	isSLE   bool
	// wasSilent says that the card had given no sign of life when the reading began. Its FF bytes may then come from a broken contact.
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
		wanted[i].Length++ // the byte after a field shows whether the text continues past the field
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

// cardRanges returns the ranges that the batch has written, or is writing, on the row's card.
func (p *Progress) cardRanges() []client.Span {
	switch {
	case p.Card == nil:
		return nil
	case p.Card.Write != nil:
		return join(p.Card.Write.Ranges, p.Card.Ranges)
	}
	return p.Card.Ranges
}

// read reads a span into the view. It skips any part that lies past the card's end, as the ranges of a deleted row may.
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

// readOldText looks for text that fills a field and continues past its end. It reads that text up to the first blank byte or the
// next field, and adds its span to oldText.
func (v *view) readOldText(ctx context.Context, card *client.Card, fieldEnd int, r Row) error {
	const atOnce = 32
	// If the row's own text has zeros in it, it is taken for UTF-16. A single zero byte then does not end the old text.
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

// join returns the union of two lists of spans, in ascending order.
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

// places yields each address in ranges, together with its index among all the bytes of those ranges.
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

// key returns the Key that a row would have if its content were what the card holds in ranges.
func (v view) key(ranges []client.Span) string {
	var r Row
	for _, s := range ranges {
		r.Content = append(r.Content, client.Segment{Offset: s.Offset, Data: v.memory[s.Offset:s.End()]})
	}
	return r.Key()
}

// factoryData lists where a blank SLE card comes with data: the codes of its maker and type, and an AID.
var factoryData = []client.Span{{Offset: 0x04, Length: 4}, {Offset: 0x15, Length: 6}}

func (v view) isFactoryData(address int) bool { return v.isSLE && client.Covers(factoryData, address) }

func (v view) isBlank(address int) bool {
	return v.memory[address] == client.Erased || v.memory[address] == 0 || v.isFactoryData(address)
}

// withoutBlankEnds returns the fields without the blank bytes that the card has at their ends.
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

// holds reports whether the card has a row's data. Addresses for which isExcused returns true may differ.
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

// hasBegun reports whether the card looks as if the writing of a row had begun at start. The byte at start must be the row's, or
// at least not blank. Every other byte of the row must be either right or blank.
func (v view) hasBegun(r Row, start int) bool {
	value, ok := r.at(start)
	return ok && (v.memory[start] == value || !v.isBlank(start)) && v.holds(r, func(address int) bool { return address == start || v.isBlank(address) })
}
