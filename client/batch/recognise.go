package batch

import (
	"context"
	"fmt"
	"slices"

	"ifdmct/client"
	"ifdmct/protocols/memcard"
)

// view is what a card holds where the rows go.
type view struct {
	addresses []int
	data      []byte
	isSLE     bool
}

func look(ctx context.Context, card *client.Card, r Row) (view, error) {
	v := view{isSLE: card.Type.Bus != memcard.I2C}
	for _, s := range r.Content {
		data, err := card.Read(ctx, s.Span())
		if err != nil {
			return v, err
		}
		v.data = append(v.data, data...)
		for i := range data {
			v.addresses = append(v.addresses, s.Offset+i)
		}
	}
	return v, nil
}

// differences returns the places, within data, at which the card does not hold it.
func (v view) differences(data []byte) (places []int) {
	for i := range data {
		if v.data[i] != data[i] {
			places = append(places, i)
		}
	}
	return places
}

// factoryData is what a blank SLE card comes with: its maker and type, and an AID.
var factoryData = []client.Span{{Offset: 0x04, Length: 4}, {Offset: 0x15, Length: 6}}

func (v view) isBlank(place int) bool {
	return v.data[place] == client.Erased || v.data[place] == 0 || (v.isSLE && client.Covers(factoryData, v.addresses[place]))
}

// isPartOf reports a card that is blank wherever it does not hold data.
func (v view) isPartOf(data []byte) bool {
	return !slices.ContainsFunc(v.differences(data), func(place int) bool { return !v.isBlank(place) })
}

// choose returns the row that a card has, or else is to get.
func (b *Batch) choose(v view) (int, error) {
	var bound []int
	started, fewest, blank := -1, len(v.data)+1, false
	for i, r := range b.Rows {
		data, p := r.data(), b.Progress[i]
		missing := v.differences(data)
		blank = blank || v.isPartOf(data)
		switch place := slices.Index(v.addresses, p.Address); {
		case len(missing) == 0 && p.Stage == Done:
			return i, ErrDone
		case len(missing) == 0:
			return i, nil
		case p.Stage == Bound && slices.Equal(missing, []int{place}):
			bound = append(bound, i)
		case p.Stage == Started && !slices.Contains(missing, place) && len(missing) < fewest && (b.Overwrite || v.isPartOf(data)):
			started, fewest = i, len(missing)
		}
	}
	switch {
	case len(bound) > 1:
		return -1, ErrAmbiguous
	case len(bound) == 1:
		return bound[0], nil
	case started >= 0:
		return started, nil
	case !blank && !b.Overwrite:
		return -1, fmt.Errorf("%w: it holds other data where the rows go", client.ErrNotBlank)
	}
	// A started row waits for its own card for as long as there are others.
	for _, stage := range []Stage{Unused, Started} {
		if i := slices.IndexFunc(b.Progress, func(p Progress) bool { return p.Stage == stage }); i >= 0 {
			return i, nil
		}
	}
	return -1, ErrNoRow
}

// holdBack returns which of the missing places to write last: if it can, one without which the row still differs from every other.
func (b *Batch) holdBack(row int, missing []int) int {
	data := b.Rows[row].data()
	telling := map[int]bool{}
	for _, other := range b.Rows {
		theirs := other.data()
		if places := (view{data: theirs}).differences(data); len(places) == 1 {
			telling[places[0]] = true
		}
	}
	// A row that starts again holds another byte back, so that the card that it has left behind cannot pass for the bound one.
	if b.Progress[row].Stage == Started {
		missing = slices.Clone(missing)
		slices.Reverse(missing)
	}
	for _, place := range missing {
		if !telling[place] {
			return place
		}
	}
	return missing[0]
}
