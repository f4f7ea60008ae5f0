package pins

import "context"

// ReadSerial reads the first n bytes, lowest bit first, from a powered chip that has no commands but only an address
// counter. Its only RST pulse has a clock pulse during it, so it cannot prepare a phone card for a write.
func ReadSerial(ctx context.Context, port Port, n int) ([]byte, error) {
	w := From(Idle).Grow(8 * (n + 1))
	w.SendBytes([]byte{0xFF}) // a phone card is said to ignore a reset at its first eight addresses
	w.Set(RST, true, 2).Set(CLK, true, 4).Set(CLK, false, 2).Set(RST, false, 2)
	for range 8 * n {
		w.Hold(1).Sample().Set(CLK, true, 2).Set(CLK, false, 1)
	}
	samples, err := w.Play(ctx, port)
	return Bytes(samples), err
}
