package batch

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"ifdmct/client"
)

// errRevealed ends a job before its first change, if the card now shows other data than it did when its row was chosen. Some cards
// hide their data until they have accepted their code, and a card with a broken contact reads as blank.
var errRevealed = errors.New("the card shows other data than before")

// job is the work on one card.
type job struct {
	*Batch
	Row
	row       int
	card      *client.Card
	view      view
	isNewCard bool // the card does not belong to the row yet

	before     Progress     // the row's progress when the job began
	record     Record       // the record that the next save stores
	target     map[int]byte // what the card is to hold, by address
	changing   []int        // the addresses at which the card differs from target
	write      Write
	difference Difference
}

// newJob compares a card with a row. Bytes that are in the claim's ranges but not in the row are to be erased, unless they are
// protected.
func (b *Batch) newJob(card *client.Card, v view, c claim) (*job, error) {
	j := &job{Batch: b, Row: b.Rows[c.row], row: c.row, card: card, view: v, isNewCard: c.progress == nil, before: b.Progress[c.row], target: map[int]byte{}}
	j.record = j.before.record()
	j.write.Ranges = join(j.ranges(), c.ranges)
	leftOver := client.Extent(j.write.Ranges).Where(func(address int) bool {
		_, inRow := j.at(address)
		return !inRow && client.Covers(j.write.Ranges, address)
	})
	erasable, err := writable(card, leftOver)
	if err != nil {
		return nil, err
	}
	for _, address := range places(j.write.Ranges) {
		value, inRow := j.at(address)
		switch {
		case inRow:
		case client.Covers(erasable, address):
			value = client.Erased
		default:
			value = v.memory[address]
		}
		j.target[address] = value
		j.write.Old, j.write.New = append(j.write.Old, v.memory[address]), append(j.write.New, value)
		if value != v.memory[address] {
			j.changing = append(j.changing, address)
		}
	}
	next := j.write.New
	for _, s := range j.write.Ranges {
		if old := v.memory[s.Offset:s.End()]; !bytes.Equal(old, next[:s.Length]) {
			j.difference.Data = append(j.difference.Data, client.Change{Span: s, Old: bytes.Clone(old), New: next[:s.Length]})
		}
		next = next[s.Length:]
		if s.End() < len(v.memory) && v.isBlank(s.End()) {
			j.write.Ends = append(j.write.Ends, s.End())
		}
	}
	// If a field has grown since the card was done, its FF padding may now cover zeros or factory data that the card came with. That
	// alone does not make the card differ from its row.
	matters := func(address int) bool {
		return j.target[address] != client.Erased || !v.isBlank(address) || client.Covers(c.ranges, address)
	}
	if j.before.Stage == Done && !slices.ContainsFunc(j.changing, matters) {
		j.difference.Data = nil
	}
	j.difference.Code = b.lacksCode(j.Row, j.before)
	j.difference.Locks, err = card.Unlocked(j.Locks)
	return j, err
}

// writable returns the parts of spans that are on the card and are not protected. The spans must be in ascending order.
func writable(card *client.Card, spans []client.Span) ([]client.Span, error) {
	t := card.Type
	protectable := client.Span{Length: min(t.Protectable(), t.UserSize())}
	unprotected, err := card.Unlocked(protectable.Where(func(address int) bool { return client.Covers(spans, address) }))
	return client.Extent(spans).Where(func(address int) bool {
		return client.Covers(unprotected, address) || (address >= protectable.End() && address < t.UserSize() && client.Covers(spans, address))
	}), err
}

// checkOwnCard decides whether to work on a card that already belongs to its row, and if so chooses the mark. A card that was done
// is changed only with Overwrite.
func (j *job) checkOwnCard() error {
	stage := j.before.Stage
	// A card that holds the data of an Unused row gets its Locks and NewCode without Overwrite. It needs Overwrite only if it has
	// old text to erase.
	needsOverwrite := (j.difference.Any() && (stage == Done || stage == Outdated)) || (len(j.changing) > 0 && stage == Unused)
	switch {
	case needsOverwrite && !j.Overwrite:
		return ChangedError{Difference: j.difference}
	case !needsOverwrite && stage == Done:
		return ErrDone
	}
	return j.chooseMark()
}

func (j *job) run(ctx context.Context) error {
	// Every check that can refuse the card comes before the first change.
	if err := j.checkPlan(ctx); err != nil {
		return err
	}
	var code []byte
	if j.card.Type.CodeBytes > 0 && (j.difference.Any() || j.NewCode != nil || j.before.Stage == Changing) {
		var err error
		if code, err = j.open(ctx); err != nil {
			return err
		}
	}
	if err := j.writeData(ctx); err != nil {
		return err
	}
	if err := j.card.Write(ctx, &client.Plan{Locks: j.difference.Locks}, nil); err != nil {
		return err
	}
	j.record.Write = nil
	if j.NewCode != nil {
		if err := j.changeCode(code, j.NewCode, 0); err != nil {
			return err
		}
	}
	j.record.Locks = j.Locks
	return j.save(Progress{Stage: Done})
}

func (j *job) checkPlan(ctx context.Context) error {
	if len(j.changing) == 0 {
		return nil
	}
	p, err := j.plan(ctx, j.changing)
	switch {
	case err != nil:
		return err
	case p.ChangesHeader():
		return client.ErrHeader
	case len(p.Damages) > 0 && j.isNewCard && !j.Overwrite:
		return fmt.Errorf("%w: %w", client.ErrNotBlank, client.DamageError{Areas: p.Damages})
	}
	return nil
}

func (j *job) save(p Progress) error {
	record := j.record
	p.Card = &record
	return j.advance(j.row, p)
}

// writeData writes the mark, then the other bytes, and last the row's own value in place of the mark. It saves the progress before
// the card can show a state that the saved progress would not explain.
func (j *job) writeData(ctx context.Context) error {
	j.record.ID, j.record.SharesID, j.record.Key = j.ID, j.sharesID(j.row), j.Key()
	w := &j.write
	if len(j.changing) == 0 {
		j.recordWrite(nil)
		return j.save(Progress{Stage: Bound, Address: -1})
	}
	mark := w.Mark
	if j.isNewCard && !w.isSingleStep() {
		if err := j.markNewCard(ctx); err != nil {
			return err
		}
	}
	j.recordWrite(w)
	if !w.isSingleStep() {
		if err := j.save(Progress{Stage: Started, Address: mark.Address}); err != nil {
			return err
		}
		if err := j.writeMark(ctx); err != nil {
			return err
		}
		if err := j.writeTarget(ctx, slices.DeleteFunc(slices.Clone(j.changing), func(address int) bool { return address == mark.Address })); err != nil {
			return err
		}
	}
	if err := j.save(Progress{Stage: Bound, Address: mark.Address}); err != nil {
		return err
	}
	return j.writeTarget(ctx, []int{mark.Address})
}

// recordWrite puts the row's ranges and the write into the record. Once that record is saved, the card belongs to the row.
func (j *job) recordWrite(w *Write) {
	j.record.Ranges, j.record.Write = j.ranges(), w
	j.record.Ends = slices.DeleteFunc(slices.Clone(j.TextEnds), func(end int) bool {
		_, inField := j.at(end)
		return inField || !endRanges([]int{end}, j.record.Ranges) || (j.target[end] != client.Erased && !j.view.isBlank(end))
	})
}

// markNewCard writes the mark to a card that has no row yet. The row stays free meanwhile, since a card that is pulled now may
// still be blank. The mark is saved as a stray mark first, so that the card counts as blank even if it has got the mark.
func (j *job) markNewCard(ctx context.Context) error {
	strays, mark := j.record.Marks, j.write.Mark
	j.record.Marks = append(slices.Clone(strays), mark)
	if err := j.save(Progress{Stage: j.before.Stage, Address: j.before.Address}); err != nil {
		return err
	}
	if err := j.writeMark(ctx); err != nil {
		return err
	}
	if j.view.wasSilent { // the write was the card's first sign of life, so read it again
		if err := j.checkView(ctx); errors.Is(err, errRevealed) {
			return fmt.Errorf("%w: it read as blank while a contact was broken, so byte 0x%02X has been overwritten", client.ErrUnsteady, mark.Address)
		} else if err != nil {
			return err
		}
	}
	j.record.Marks = strays
	return nil
}

// checkView returns errRevealed if the card no longer shows the data by which its row was chosen.
func (j *job) checkView(ctx context.Context) error {
	now, err := j.look(ctx, j.card)
	if err == nil && now.key(j.write.Ranges) != j.view.key(j.write.Ranges) {
		return errRevealed
	}
	return err
}

func (j *job) writeMark(ctx context.Context) error {
	mark := j.write.Mark
	if j.view.memory[mark.Address] == mark.Value {
		return nil
	}
	p, err := j.card.Plan(ctx, []client.Segment{{Offset: mark.Address, Data: []byte{mark.Value}}}, client.PlanOptions{})
	if err == nil && j.view.wasSilent && !j.card.Silent {
		err = j.checkView(ctx)
	}
	if err == nil {
		err = j.card.Write(ctx, p, nil)
	}
	j.view.memory[mark.Address] = mark.Value
	return err
}

func (j *job) writeTarget(ctx context.Context, addresses []int) error {
	if len(addresses) == 0 {
		return nil
	}
	p, err := j.plan(ctx, addresses)
	if err != nil {
		return err
	}
	return j.card.Write(ctx, p, nil)
}

func (j *job) plan(ctx context.Context, addresses []int) (*client.Plan, error) {
	var content []client.Segment
	for _, address := range addresses {
		content = append(content, client.Segment{Offset: address, Data: []byte{j.target[address]}})
	}
	return j.card.Plan(ctx, content, client.PlanOptions{})
}
