package batch

import (
	"slices"

	"ifdmct/client"
)

// Resume sets Progress and Former from what was saved in earlier runs, although rows may have been sorted, added, changed or deleted since.
// For each row, it returns which of saved is now its own, or -1. Where it changes a record's ID or SharesID, save that.
//
// Cards are told apart by their data alone, so a row first takes the card that has its content. Failing that, it takes the one with its
// ID, and last one that only lacks some of its fields. Each time, there must be just one such row and one such card.
func (b *Batch) Resume(saved []Progress) (own []int) {
	m := matching{rows: b.Rows, saved: saved, own: slices.Repeat([]int{-1}, len(b.Rows)), taken: make([]bool, len(saved))}
	m.match(func(p Progress) bool { return p.Stage != Unused })
	m.match(func(p Progress) bool { return p.Stage == Unused }) // these have only Marks, so they must not keep a row from its card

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

// matching joins rows with what has been saved of their cards.
type matching struct {
	rows  []Row
	saved []Progress
	own   []int  // for each row
	taken []bool // for each of saved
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

// pair joins the rows and cards that are left, where just one of each has a name.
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

// fieldsIn returns the row with only those fields that start within some ranges. They stay whole, or "Anna" would pass for "Ann".
func (r Row) fieldsIn(ranges []client.Span) Row {
	r.Content = slices.DeleteFunc(slices.Clone(r.Content), func(s client.Segment) bool { return !client.Covers(ranges, s.Offset) })
	return r
}

// sharesID reports that another row has the ID of this one.
func (b *Batch) sharesID(row int) bool {
	hasIt := func(r Row) bool { return r.ID != "" && r.ID == b.Rows[row].ID }
	return slices.ContainsFunc(b.Rows[:row], hasIt) || slices.ContainsFunc(b.Rows[row+1:], hasIt)
}

func (b *Batch) hasChanged(r Row, p Progress) bool {
	isOpen := func(s client.Span) bool {
		return len(s.Where(func(address int) bool { return !client.Covers(p.Card.Locks, address) })) > 0
	}
	return p.record().Key != r.Key() || (p.isRecorded() && slices.ContainsFunc(r.Locks, isOpen)) || b.lacksCode(r, p)
}

// Unconfirmed counts the rows that are Done, although it is not known that their cards have got the locks and the code which they have now.
func (b *Batch) Unconfirmed() (n int) {
	for row, p := range b.Progress {
		r := b.Rows[row]
		if p.Stage == Done && (b.isCodeUnknown(r, p) || (len(r.Locks) > 0 && !p.isRecorded())) {
			n++
		}
	}
	return n
}
