package client

import (
	"bytes"
	"context"
	"slices"

	"ifdmct/internal/twice"
)

// Some chips read as FF until they get their code, either from byte 32 on or everywhere. So a plan that was made before
// the code was presented may be based on bytes that the card does not really hold.

func (c *Card) isClosed() bool { return c.Type.CodeBytes != 0 && !c.Open }

// noteShown records whether the card has shown user data while it was closed. Two reads must have agreed on data.
func (c *Card) noteShown(address int, data []byte) {
	user := c.UserData()
	start, end := max(address, user.Offset), min(address+len(data), user.End())
	c.showsData = c.showsData || (c.isClosed() && start < end && !twice.Silent(data[start-address:end-address]))
}

// mayReveal reports whether the card might show more data once it gets its code.
func (c *Card) mayReveal() bool { return c.isClosed() && !c.showsData }

// MayHideData reports whether the card is closed and all its user data reads as FF. Such a card is either blank, or one
// of the chips that hide their data until they get the code.
func (c *Card) MayHideData() (bool, error) { return c.mayHideData(c.UserData()) }

// mayHideData reports whether the range that has been read may have been hidden. If that range reaches into UserData,
// the test is whether all of UserData reads as FF. Otherwise the test is whether even the header reads as FF.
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

// hasRevealed reports whether a card that has just accepted its code reads differently than it did when p was made.
func (c *Card) hasRevealed(ctx context.Context, p *Plan) (bool, error) {
	read := Extent(p.Ranges)
	read.Length = min(read.End(), c.Type.UserSize()) - read.Offset
	if read.Length <= 0 || !slices.Contains(p.old[read.Offset:read.End()], Erased) {
		return false, nil
	}
	now, err := c.Read(ctx, read)
	return !bytes.Equal(now, p.old[read.Offset:read.End()]), err
}

// planFromLayout makes a plan that depends on more of the card than the bytes that it writes, such as the DIR. If the
// card may be hiding data, the whole of plan runs again once the card is open.
func (c *Card) planFromLayout(ctx context.Context, plan func(context.Context) (*Plan, error)) (*Plan, error) {
	p, err := plan(ctx)
	if err == nil && p.again != nil {
		p.again = plan
	}
	return p, err
}

// planAgain brings a plan up to date once the card is open. It keeps the caller's AllowHeader and Locks.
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
