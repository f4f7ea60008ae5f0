package batch

import (
	"slices"

	"ifdmct/client"
)

// Resume sets Progress and Former from what earlier runs have saved. Rows may have been sorted, added, changed or deleted since.
// For each row, Resume returns the index in saved of that row's progress, or -1 if it has none. Resume may change the ID or
// SharesID of a record. The caller should then save that record again.
//
// Cards are told apart by their data alone, so each row is first matched with the card that has its content. Failing that, it is
// matched with the card that has its ID. Failing that too, it is matched with a card that has its content except for fields that
// were added. In each step, a match counts only if exactly one row and one card fit.
func (b *Batch) Resume(saved []Progress) (own []int) {
	m := matching{rows: b.Rows, saved: saved, own: slices.Repeat([]int{-1}, len(b.Rows)), taken: make([]bool, len(saved))}
	m.match(func(p Progress) bool { return p.Stage != Unused })
	m.match(func(p Progress) bool { return p.Stage == Unused }) // these hold only Marks, so they come last, and cannot displace a row's real card

	namesakes := map[string]int{}
	for _, r := range b.Rows {
		namesakes[r.ID]++
	}
	b.Progress, b.Former = make([]Progress, len(b.Rows)), nil
	for row, r := range b.Rows {
		if m.own[row] < 0 {
			continue
		}
		p := saved[m.own[row]]
		record := p.record()
		record.ID, record.SharesID = r.ID, r.ID != "" && namesakes[r.ID] > 1
		p.Card = &record
		if p.Stage == Done && b.hasChanged(r, p) {
			p.Stage = Outdated
		}
		b.Progress[row] = p
	}
	for i, p := range saved {
		if !m.taken[i] {
			b.Former = append(b.Former, p)
		}
	}
	return m.own
}

// matching pairs rows with the saved progress of their cards.
type matching struct {
	rows  []Row
	saved []Progress
	own   []int  // for each row, its index in saved, or -1
	taken []bool // for each progress in saved, whether a row has it
}

func (m *matching) match(wanted func(Progress) bool) {
	m.pair(wanted, Row.Key, func(r Record) string { return r.Key })
	m.pair(wanted, func(r Row) string { return r.ID }, func(r Record) string {
		if r.SharesID {
			return ""
		}
		return r.ID
	})
	var layouts [][]client.Span
	for i, p := range m.saved {
		ranges := p.record().Ranges
		isSame := func(other []client.Span) bool { return slices.Equal(other, ranges) }
		if m.taken[i] || ranges == nil || slices.ContainsFunc(layouts, isSame) {
			continue
		}
		layouts = append(layouts, ranges)
		m.pair(func(p Progress) bool { return wanted(p) && isSame(p.record().Ranges) },
			func(r Row) string { return r.fieldsIn(ranges).Key() }, func(r Record) string { return r.Key })
	}
}

// pair gives each row and each card a name, by ofRow and ofCard. It pairs a row with a card if both are still unpaired, and no
// other row or unpaired card has their name.
func (m *matching) pair(wanted func(Progress) bool, ofRow func(Row) string, ofCard func(Record) string) {
	rows, cards := map[string][]int{}, map[string][]int{}
	for i, p := range m.saved {
		if name := ofCard(p.record()); name != "" && !m.taken[i] && wanted(p) {
			cards[name] = append(cards[name], i)
		}
	}
	if len(cards) == 0 {
		return
	}
	for row, r := range m.rows {
		name := ofRow(r)
		rows[name] = append(rows[name], row)
	}
	for name, named := range cards {
		if len(named) == 1 && len(rows[name]) == 1 && m.own[rows[name][0]] < 0 {
			m.own[rows[name][0]], m.taken[named[0]] = named[0], true
		}
	}
}

// fieldsIn returns the row with only those fields that start within ranges. The fields are not cut to the ranges, since "Anna"
// would then match the card of "Ann".
func (r Row) fieldsIn(ranges []client.Span) Row {
	r.Content = slices.DeleteFunc(slices.Clone(r.Content), func(s client.Segment) bool { return !client.Covers(ranges, s.Offset) })
	return r
}

// sharesID reports whether another row has the same ID as this row.
func (b *Batch) sharesID(row int) bool {
	hasIt := func(r Row) bool { return r.ID != "" && r.ID == b.Rows[row].ID }
	return slices.ContainsFunc(b.Rows[:row], hasIt) || slices.ContainsFunc(b.Rows[row+1:], hasIt)
}

func (b *Batch) hasChanged(r Row, p Progress) bool {
	isUnprotected := func(s client.Span) bool {
		return len(s.Where(func(address int) bool { return !client.Covers(p.Card.Locks, address) })) > 0
	}
	return p.record().Key != r.Key() || (p.isRecorded() && slices.ContainsFunc(r.Locks, isUnprotected)) || b.lacksCode(r, p)
}

// Unconfirmed counts the rows that are Done, but whose saved progress does not show that the card has the row's present Locks and
// NewCode. Such progress comes from an earlier release, or was saved with another Secret.
func (b *Batch) Unconfirmed() (n int) {
	for row, p := range b.Progress {
		r := b.Rows[row]
		if p.Stage == Done && (b.isCodeUnknown(r, p) || (len(r.Locks) > 0 && !p.isRecorded())) {
			n++
		}
	}
	return n
}
