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
	row      int // -1 for none, or for a former one
	progress *Progress
	ranges   []client.Span // that hold what the batch has put there, or old text
	weight   weight
}

// weight is how much of a card a claim explains: first the bytes that are not blank, and then all.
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

// claims returns every row that a card could belong to, going by what has been saved.
//
// Fields can grow or move between runs. Then the card of "Anna" also holds all that the card of "Ann" was given.
// So of the claims that fit, only the heaviest count.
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
	// Where a record has no ranges, the fields may have been shorter or longer than they are now.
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
		case p.Stage == Started: // without a mark: see freeRows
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

// recognise reads a card, and returns the one row that it belongs to, if any.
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
	// A card that holds a row is that row's, even if its progress has been lost or it was written by other means.
	if row := slices.IndexFunc(b.Rows, func(r Row) bool { return v.holds(r, nil) }); row >= 0 && (len(v.oldText) == 0 || !b.Progress[row].isRecorded()) {
		return v, claim{row: row, progress: &b.Progress[row], ranges: v.oldText}, nil
	}
	return v, none, nil
}

func (b *Batch) formerError(card *client.Card, c claim) error {
	needed := join(c.ranges, b.Rows[0].ranges())
	open, err := writable(card, needed)
	if err != nil {
		return err
	}
	record := c.progress.Card
	return FormerError{ID: record.ID, Locked: size(open) < size(needed), HasNewCode: record.NewCode != "", Unerasable: unerasable(card, c.ranges)}
}

func unerasable(card *client.Card, spans []client.Span) []client.Span {
	return client.Span{Length: card.UserData().Offset}.Where(func(address int) bool {
		return client.Covers(spans, address) && address >= len(memcard.Header{})
	})
}

// runsOn reports text where a card was left blank: the card of "Max" holds all that a card with "Maximilian" holds there.
func (v view) runsOn(r Record) bool {
	ends := r.Ends
	if r.Write != nil {
		ends = r.Write.Ends
	}
	return slices.ContainsFunc(ends, func(end int) bool { return !v.isBlank(end) && !v.isBlank(end-1) })
}

// isUnwritten reports a card that is blank where the rows go, apart from marks and a part of one row.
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

// strayMarks returns the marks that cards without a row may have.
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
