package batch

import (
	"cmp"
	"context"
	"slices"

	"ifdmct/client"
	"ifdmct/protocols/memcard"
)

// claim says that a card could belong to a row.
type claim struct {
	row      int // -1 if the card has no row, or its row has been deleted
	progress *Progress
	ranges   []client.Span // where the card holds what the batch has written, or old text
	weight   weight
}

// weight says how many of a card's bytes a claim accounts for. Claims are compared by the bytes that are not blank (filled), and
// then by all bytes.
type weight struct{ filled, all int }

func (w weight) compare(other weight) int { return cmp.Or(w.filled-other.filled, w.all-other.all) }

func (v view) weigh(ranges []client.Span, except ...int) (w weight) {
	for _, address := range places(ranges) {
		if slices.Contains(except, address) {
			continue
		}
		w.all++
		if !v.isBlank(address) {
			w.filled++
		}
	}
	return w
}

// claims returns the rows that a card could belong to, according to the saved progress.
//
// Fields can grow or move between runs. The card of "Anna" may then hold every byte that was written to the card of "Ann", and
// match both records. So only the claims with the greatest weight are returned.
func (b *Batch) claims(v view) (claims []claim) {
	type keyed struct {
		ranges []client.Span
		key    string
	}
	var keys []keyed // most records have the same ranges, so each key is worked out once
	hasKey := func(p *Progress, ranges []client.Span) bool {
		i := slices.IndexFunc(keys, func(k keyed) bool { return slices.Equal(k.ranges, ranges) })
		if i < 0 {
			i, keys = len(keys), append(keys, keyed{ranges: ranges, key: v.key(ranges)})
		}
		return keys[i].key == p.Card.Key
	}
	// A record without ranges does not say how long the fields were. They may have been shorter or longer than they are now.
	fields := b.Rows[0].ranges()
	shorter, longer := v.withoutBlankEnds(fields), join(fields, v.oldText)
	for row, p := range b.everyProgress() {
		c := claim{row: row, progress: p}
		var unexplained []int
		switch {
		case p.Stage == Unused:
			continue
		case p.isRecorded() && p.Card.Write != nil:
			if p.Card.Write.canLeave(v) {
				c.ranges = p.Card.Write.Ranges
			}
		case p.isRecorded():
			if hasKey(p, p.Card.Ranges) {
				c.ranges = p.Card.Ranges
			}
		case p.Stage == Started: // it was started without a mark, so it claims no card; see freeRows
		case row >= 0 && p.Stage != Outdated && v.holds(b.Rows[row], nil):
			c.ranges = fields
		case row >= 0 && p.Stage == Bound && v.holds(b.Rows[row], func(address int) bool { return address == p.Address }):
			c.ranges, unexplained = fields, []int{p.Address}
		case p.Card == nil:
		case hasKey(p, fields):
			c.ranges = fields
		case hasKey(p, shorter):
			c.ranges = shorter
		case (row < 0 || p.Stage != Done) && hasKey(p, longer):
			c.ranges = longer
		}
		if c.ranges == nil {
			continue
		}
		c.weight = v.weigh(c.ranges, unexplained...)
		if len(claims) > 0 && c.weight.compare(claims[0].weight) > 0 {
			claims = nil
		}
		if len(claims) == 0 || c.weight == claims[0].weight {
			claims = append(claims, c)
		}
	}
	return claims
}

// recognise reads a card, and returns the claim of the row that it belongs to. The claim's row is -1 if the card has no row.
func (b *Batch) recognise(ctx context.Context, card *client.Card) (view, claim, error) {
	none := claim{row: -1}
	if len(b.Rows) == 0 {
		return view{}, none, ErrNoRow
	}
	if err := b.Fits(card.Type); err != nil {
		return view{}, none, err
	}
	v, err := b.look(ctx, card)
	if err != nil {
		return v, none, err
	}
	claims := b.claims(v)
	switch {
	case len(claims) > 1:
		var e AmbiguousError
		for _, c := range claims {
			if c.row >= 0 {
				e.Rows = append(e.Rows, c.row)
			} else {
				e.FormerIDs = append(e.FormerIDs, c.progress.record().ID)
			}
		}
		return v, none, e
	case len(claims) == 1 && claims[0].row < 0:
		return v, none, b.formerError(card, claims[0])
	case len(claims) == 1 && len(b.TextEnds) > 0 && v.runsOn(claims[0].progress.record()):
		return v, none, LongerTextError{Row: claims[0].row, Unerasable: unerasable(card, claims[0].ranges)}
	case len(claims) == 1:
		return v, claims[0], nil
	}
	// A card that holds a row's data belongs to that row, even if the progress has been lost or another program wrote the card.
	if row := slices.IndexFunc(b.Rows, func(r Row) bool { return v.holds(r, nil) }); row >= 0 && (len(v.oldText) == 0 || !b.Progress[row].isRecorded()) {
		return v, claim{row: row, progress: &b.Progress[row], ranges: v.oldText}, nil
	}
	return v, none, nil
}

func (b *Batch) formerError(card *client.Card, c claim) error {
	needed := join(c.ranges, b.Rows[0].ranges())
	unprotected, err := writable(card, needed)
	if err != nil {
		return err
	}
	record := c.progress.Card
	return FormerError{ID: record.ID, Locked: size(unprotected) < size(needed), HasNewCode: record.NewCode != "", Unerasable: unerasable(card, c.ranges)}
}

func unerasable(card *client.Card, spans []client.Span) []client.Span {
	return client.Span{Length: card.UserData().Offset}.Where(func(address int) bool {
		return client.Covers(spans, address) && address >= len(memcard.Header{})
	})
}

// runsOn reports whether the card has text that continues past a field, where the recorded card was left blank. Without this
// check, a card with "Maximilian" would be taken for the card of "Max".
func (v view) runsOn(r Record) bool {
	ends := r.Ends
	if r.Write != nil {
		ends = r.Write.Ends
	}
	return slices.ContainsFunc(ends, func(end int) bool { return !v.isBlank(end) && !v.isBlank(end-1) })
}

// isUnwritten reports whether a card can be given a row without Overwrite. It must be blank where the rows go, except for stray
// marks and for bytes that all match one row.
func (b *Batch) isUnwritten(v view) bool {
	marks := b.strayMarks()
	isFree := func(address int) bool {
		return v.isBlank(address) || marks[Mark{Address: address, Value: v.memory[address]}]
	}
	for row, r := range b.Rows {
		if p := b.Progress[row]; (len(v.oldText) == 0 && v.holds(r, isFree)) || (p.Stage == Started && !p.isRecorded() && v.hasBegun(r, p.Address)) {
			return true
		}
	}
	return false
}

// strayMarks returns the marks that may be on cards which belong to no row. See Record.Marks.
func (b *Batch) strayMarks() map[Mark]bool {
	marks := map[Mark]bool{}
	for _, p := range b.everyProgress() {
		if p.Card == nil {
			continue
		}
		for _, m := range p.Card.Marks {
			marks[m] = true
		}
	}
	return marks
}
