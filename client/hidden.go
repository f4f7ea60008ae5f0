package client

import (
	"bytes"
	"context"
	"slices"

	"ifdmct/internal/twice"
)

// Some chips read as FF until they have their code, from byte 32 on or throughout. A plan that was made
// before the code was presented may then rest on bytes that the card does not hold.

func (c *Card) isClosed() bool { return c.Type.CodeBytes != 0 && !c.Open }

// noteShown takes data on which two reads have agreed.
func (c *Card) noteShown(address int, data []byte) {
	user := c.UserData()
	start, end := max(address, user.Offset), min(address+len(data), user.End())
	c.showsData = c.showsData || (c.isClosed() && start < end && !twice.Silent(data[start-address:end-address]))
}

// mayReveal reports a card that may show more once it has its code.
func (c *Card) mayReveal() bool { return c.isClosed() && !c.showsData }

// MayHideData reports a closed card that shows no data. It is blank, or shows its data only once it has its code.
func (c *Card) MayHideData() (bool, error) { return c.mayHideData(c.UserData()) }

// mayHideData reports a closed card that shows no data at all from byte 32 on, if what has been read lies there; or not even a header.
func (c *Card) mayHideData(read Span) (bool, error) {
	if !c.mayReveal() {
		return false, nil
	}
	blank := c.UserData()
	if read.End() <= blank.Offset {
		blank = headerArea.Span
	}
	data, err := c.read(blank.Offset, blank.Length)
	return twice.Silent(data), err
}

// hasRevealed reports that a card which has just been opened reads differently from when p was made.
func (c *Card) hasRevealed(ctx context.Context, p *Plan) (bool, error) {
	read := Extent(p.Ranges)
	read.Length = min(read.End(), c.Type.UserSize()) - read.Offset
	if read.Length <= 0 || !slices.Contains(p.old[read.Offset:read.End()], Erased) {
		return false, nil
	}
	now, err := c.Read(ctx, read)
	return !bytes.Equal(now, p.old[read.Offset:read.End()]), err
}

// planFromLayout is for a plan that rests on more of the card than it writes to. That is made anew as a whole once the card is open.
func (c *Card) planFromLayout(ctx context.Context, plan func(context.Context) (*Plan, error)) (*Plan, error) {
	p, err := plan(ctx)
	if err == nil && p.again != nil {
		p.again = plan
	}
	return p, err
}

// planAgain brings a plan up to date once the card is open. What the caller has set in it stays.
func (c *Card) planAgain(ctx context.Context, p *Plan) error {
	if p.again == nil {
		return nil
	}
	fresh, err := p.again(ctx)
	if err != nil || fresh == nil {
		return err
	}
	fresh.AllowHeader, fresh.Locks = fresh.AllowHeader || p.AllowHeader, p.Locks
	*p = *fresh
	return p.checkHeader()
}
