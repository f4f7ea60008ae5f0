package chip

import (
	"testing"
	"time"
)

// A break (an RST pulse with no clock pulse in it), followed by a long enough clock pulse, spends a
// unit. Other tests rely on this to catch a driver that would spend a phone card's units.
func TestBareResetPulseArmsAPhoneCard(t *testing.T) {
	for high, want := range map[time.Duration]byte{10 * time.Microsecond: 0xFF, 10 * time.Millisecond: 0xFE} {
		c := &CounterCard{Store: Store{Memory: []byte{8: 0xFF}}}
		var now time.Duration
		drive := func(p Pins, hold time.Duration) {
			p.VCC, p.IO = true, true
			c.Drive(now, p)
			now += hold
		}
		for range 64 {
			drive(Pins{}, time.Microsecond)
			drive(Pins{CLK: true}, time.Microsecond)
		}
		for _, p := range []Pins{{}, {RST: true}, {}, {CLK: true}, {}} {
			drive(p, high)
		}
		if c.Memory[8] != want || c.ArmedPulses != 1 {
			t.Errorf("after %v: %02X, and %d armed pulses", high, c.Memory[8], c.ArmedPulses)
		}
	}
}
