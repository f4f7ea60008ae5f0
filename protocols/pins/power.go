package pins

import (
	"context"
	"time"
)

const (
	dischargeSteps = int(10 * time.Millisecond / Step) // long enough for an open card to close
	settleSteps    = int(time.Millisecond / Step)
)

func powerUp() *Waveform {
	return From(0).Hold(dischargeSteps).Set(VCC, true, settleSteps).Set(IO, true, 4)
}

// PowerUp powers a deactivated card without a reset, as an I2C card needs. Without a reset, no other kind of card
// drives I/O.
func PowerUp(ctx context.Context, port Port) error {
	_, err := powerUp().Play(ctx, port)
	return err
}

// Activate powers a deactivated card, resets it and returns the 32 bits of its answer. A card that has no reset
// function, such as an I2C card, gives all ones (MCT 5.1.6, 7.1.5).
//
// Activate is harmless on every bus. I/O never changes while CLK is high, so no chip sees a START. And RST is high for
// only one clock pulse, whereas a 3-wire command needs 24.
func Activate(ctx context.Context, port Port) ([4]byte, error) {
	samples, err := powerUp().Reset().Play(ctx, port)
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
