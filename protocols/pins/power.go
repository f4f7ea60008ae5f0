package pins

import (
	"context"
	"time"
)

const (
	dischargeSteps = int(10 * time.Millisecond / Step) // long enough for a card to forget its verification
	settleSteps    = int(time.Millisecond / Step)
)

// Activate powers a deactivated card, resets it and returns the 32 bits of its
// answer: all ones from a card without a reset function (MCT 5.1.6, 7.1.5).
//
// I/O never changes while CLK is high, so no chip sees a START; and RST covers
// one pulse, where a 3-wire command needs 24. It is harmless to every bus.
func Activate(ctx context.Context, port Port) ([4]byte, error) {
	w := From(0).Hold(dischargeSteps).Set(VCC, true, settleSteps).Set(IO, true, 4)
	w.Set(RST, true, 2).Set(CLK, true, 4).Set(CLK, false, 2).Set(RST, false, 2)
	// One more pulse releases a 2-wire card's I/O (2WBP 4.2.2); a 3-wire card sends on until RST rises.
	samples, err := w.Receive(32).Send(true).Break().Play(ctx, port)
	if err != nil {
		return [4]byte{}, err
	}
	return [4]byte(Bytes(samples)), nil
}

// Deactivate lowers RST, CLK, I/O and VCC, in that order (ISO/IEC 7816-3, 6.4).
func Deactivate(ctx context.Context, port Port) error {
	_, err := From(Idle).Set(IO, false, 2).Set(VCC, false, 1).Play(ctx, port)
	return err
}
