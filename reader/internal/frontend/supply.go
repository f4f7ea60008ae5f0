package frontend

import (
	"context"
	"time"

	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/twice"
	"ifdmct/protocols/memcard"
)

// fallTime is how long a card's supply may need to fall. acsccid waits as long in a cold reset.
const fallTime = 10 * time.Millisecond

// Supply makes sure that a card which was switched off has lost its state before it is switched on again.
type Supply struct{ off time.Time }

// SwitchedOff notes that the reader may just have cut the power.
func (s *Supply) SwitchedOff() { s.off = time.Now() }

// AwaitFall returns once the supply has fallen.
func (s *Supply) AwaitFall(ctx context.Context) {
	if ctx.Value(hurried{}) == nil {
		time.Sleep(fallTime - time.Since(s.off))
	}
}

// hurried is a context key that makes AwaitFall return at once.
type hurried struct{}

// observeOpenCard finds out whether the reader shows an open card's code. If it does, the card is then powered off and
// on with no pause. If the code still shows, the supply falls slowly.
func observeOpenCard(ctx context.Context, terminal memcard.Terminal, t memcard.Type, found doubt.Findings) error {
	shown, err := showsCode(ctx, terminal, t)
	if err != nil {
		return err
	}
	if t.Bus == memcard.TwoWire {
		found[doubt.ACSCodeFiller] = !shown
	}
	if !shown {
		return nil
	}
	if _, err := terminal.Reset(context.WithValue(ctx, hurried{}, true)); err != nil {
		return err
	}
	// A card that is closed now proves nothing, since we cannot tell how long it was off.
	shown, err = showsCode(ctx, terminal, t)
	if shown {
		found[doubt.SlowSupply] = true
	}
	return err
}

func showsCode(ctx context.Context, terminal memcard.Terminal, t memcard.Type) (bool, error) {
	chip, err := terminal.Chip(ctx, t)
	secure, ok := chip.(memcard.SecureChip)
	if err != nil || !ok {
		return false, err
	}
	security, err := secure.Security(ctx)
	return !twice.Uniform(security.Code, 0), err
}
