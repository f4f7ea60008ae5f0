package ccid

import (
	"context"

	"ifdmct/reader/internal/frontend"
	"ifdmct/reader/internal/usb"
)

// Listener returns the reader's Listen function, or nil if it has no interrupt endpoint.
func (c *Conn) Listener() func(frontend.Events) func() {
	if c.intf.Interrupt.Address == 0 {
		return nil
	}
	return func(events frontend.Events) func() {
		c.listener = usb.Listen(c.device, c.intf.Interrupt, c.config.Recorder, events, func(message []byte) { notify(events, message, c.desc.slots) })
		return c.listener.Stop
	}
}

func notify(events frontend.Events, message []byte, slots int) {
	const slotChange, present, changed = 0x50, 1, 2
	for slot := range slots {
		bits := byte(present)
		if i := 1 + slot/4; message[0] == slotChange && i < len(message) {
			bits = message[i] >> (2 * (slot % 4))
		}
		// Readers are careless with the "changed" bit, and with the bits of other slots. A hardware error message has
		// no such bits at all. So a message that does not clearly announce a change only makes us ask for the status.
		if bits&changed != 0 || (bits&present == 0 && slots == 1) {
			events.Moved(slot, bits&present != 0)
		} else {
			events.Recheck(slot)
		}
	}
}

// servesAnyCard reports whether a command would succeed on a new card just as on the old one. That is true of a
// power-on, and of every command on a reader that powers cards by itself. After a swap, only a notice can stop such a
// command or discard its answer. Other commands fail by themselves, because the new card is off.
func (c *Conn) servesAnyCard(cmd command) bool {
	return c.listener != nil && (cmd.kind == powerOn || c.desc.activates)
}

// hearNotices waits until the notices that have already arrived have been handled. It returns an error if one of them
// has ended the card that ctx belongs to.
func (c *Conn) hearNotices(ctx context.Context) error {
	c.listener.CatchUp(ctx)
	return context.Cause(ctx)
}
