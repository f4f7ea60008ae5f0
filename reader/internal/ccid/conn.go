// Package ccid is the front end for USB CCID readers on bulk endpoints.
package ccid

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"ifdmct/internal/driver/catalog"
	"ifdmct/internal/driver/turn"
	"ifdmct/reader/internal/frontend"
	"ifdmct/reader/internal/usb"
)

const (
	maxStrays  = 64 // the most messages that are skipped while waiting for one answer
	syncTries  = 3
	busyPause  = 20 * time.Millisecond
	classOut   = 0x21
	abortSetup = 1
)

// Conn is the message pipe of one CCID interface.
type Conn struct {
	device    usb.Device
	intf      usb.Interface
	config    frontend.Config
	desc      descriptor
	quirk     catalog.Quirk
	pipe      *usb.Pipe
	turn      turn.Lock // held for each command: nearly all readers take one at a time
	framing   usb.Framing
	sequence  byte // shared by all slots, since some readers ignore a command that repeats the last number
	outOfStep bool // the next packet may get lost, so call getInStep first

	listener *usb.Listener // nil until notices are read

	packetEnds packetEnds
}

// Open claims a CCID interface, and makes sure that the reader answers. The caller closes the device.
func Open(d usb.Device, i usb.Interface, entry catalog.Reader, release uint16, config frontend.Config) (*Conn, error) {
	raw, err := classDescriptor(i)
	if err != nil {
		return nil, err
	}
	if maxRate := int(le.Uint32(raw[23:])); len(entry.OnlyMaxRates) > 0 && !slices.Contains(entry.OnlyMaxRates, maxRate) {
		return nil, fmt.Errorf("%w: it has the ID of the %s, but is another product", frontend.ErrUnservable, entry.Name)
	}
	quirk := entry.QuirksOf(release)
	desc, err := parseDescriptor(raw, quirk)
	if err != nil {
		return nil, err
	}
	if err := d.Claim(i, false); err != nil {
		return nil, fmt.Errorf("is another program using the reader? %w", err)
	}
	if desc.rateCount != 0 && !desc.caps.Negotiates {
		desc.caps.Rates = readRates(d, i.Number, desc.rateCount)
	}
	c := &Conn{
		device: d, intf: i, config: config, desc: desc, quirk: quirk, turn: turn.New(),
		pipe: usb.NewPipe(d, i, config.Recorder, headerSize),
		framing: usb.Framing{
			Header: headerSize, Usual: max(desc.maxMessage, shortMessage), Limit: maxMessage, ByPacket: quirk.Traits&catalog.NoEmptyPacket != 0,
			Length: func(header []byte) int64 { return int64(le.Uint32(header[1:])) },
		},
	}
	// Do it twice, since an earlier process may have left a status answer with the same sequence number that we start
	// at.
	for range 2 {
		if err := c.getInStep(context.Background()); err != nil {
			return nil, err
		}
	}
	return c, nil
}

// Slots returns the reader's slots.
func (c *Conn) Slots() []*Slot {
	slots := make([]*Slot, c.desc.slots)
	for i := range slots {
		slots[i] = &Slot{conn: c, number: byte(i)}
	}
	return slots
}

// getInStep repeats a harmless status query until the reader answers one. That uses up any packet that would get lost,
// and drops old answers.
func (c *Conn) getInStep(ctx context.Context) (err error) {
	for range syncTries {
		_, err = c.roundTrip(ctx, command{kind: getSlotStatus, wait: c.config.Wait(frontend.CommandWait)})
		if err == nil || errors.Is(err, usb.ErrGone) || ctx.Err() != nil {
			break
		}
	}
	c.outOfStep = err != nil
	return err
}

// call sends a command and returns its answer, which may report a failure.
func (c *Conn) call(ctx context.Context, cmd command) (answer, error) {
	if err := c.turn.LockContext(ctx); err != nil {
		return nil, err
	}
	defer c.turn.Unlock()
	if c.outOfStep {
		if err := c.getInStep(ctx); err != nil {
			return nil, err
		}
	}
	if c.servesAnyCard(cmd) {
		c.device.Collect()
		if err := c.hearNotices(ctx); err != nil {
			return nil, err
		}
	}
	a, err := c.roundTrip(ctx, cmd)
	if err == nil && a.failed() && a.code() == errorBusy {
		a, err = c.whenFree(ctx, cmd)
	}
	// After a halt, the two ends may disagree on the data toggle. Clearing the halt may have failed, and through gousb
	// it resets the toggle only on the reader's side.
	c.outOfStep = usb.Halted(err)
	if err == nil && c.servesAnyCard(cmd) {
		err = c.hearNotices(ctx)
	}
	return a, err
}

// whenFree handles the error "slot busy". It aborts the earlier command that we gave up on, and sends cmd again until
// the reader takes it. That is safe because a busy reader has not started cmd.
func (c *Conn) whenFree(ctx context.Context, cmd command) (answer, error) {
	wait := c.config.Wait(frontend.CommandWait)
	setup := usb.Setup{Type: classOut, Request: abortSetup, Value: uint16(c.sequence+1)<<8 | uint16(cmd.slot), Index: uint16(c.intf.Number)}
	if _, err := c.device.Control(setup, nil); err == nil {
		if _, err := c.roundTrip(ctx, command{kind: abort, slot: cmd.slot, wait: wait}); err != nil {
			return nil, err
		}
	}
	for deadline := time.Now().Add(wait); ; time.Sleep(busyPause) {
		a, err := c.roundTrip(ctx, cmd)
		if err != nil || !a.failed() || a.code() != errorBusy || time.Now().After(deadline) {
			return a, err
		}
	}
}

func (c *Conn) roundTrip(ctx context.Context, cmd command) (a answer, err error) {
	c.sequence++
	var started time.Time
	err = c.pipe.Exchange(ctx, cmd.encode(c.sequence), cmd.wait, func(x *usb.Exchange) error {
		started = x.Began
		for strays, dropped := 0, 0; strays < maxStrays; {
			message, whole, err := c.framing.Read(x)
			a = message
			c.packetEnds.note(len(message), c.pipe.PacketSize())
			switch {
			case err != nil:
				return err
			case !cmd.answeredBy(message, c.sequence):
				// Skip an empty packet, or the answer to an earlier command. That answer's padding may be as long as
				// any message, so full packets count as strays only once that many bytes have been dropped.
				dropped += len(message)
				if len(message) < c.pipe.PacketSize() || dropped > maxMessage {
					strays++
				}
			case !whole:
				return fmt.Errorf("the reader's answer has %d data bytes, but announces %d", len(a.data()), le.Uint32(a[1:]))
			case !a.wantsMoreTime():
				if a.specific()&chainMore != 0 {
					x.HideTail()
				}
				return nil
			default:
				left := c.config.BusyLimit - time.Since(started)
				if left <= 0 {
					return fmt.Errorf("%w after %v", frontend.ErrBusy, c.config.BusyLimit)
				}
				x.Extend(min(cmd.wait*time.Duration(max(a.code(), 1)), left))
			}
		}
		return fmt.Errorf("the reader sent %d messages, none of them the answer", maxStrays)
	})
	// The last wait is cut short by the busy limit, so it can time out between two requests for more time. Report that
	// as ErrBusy too.
	if errors.Is(err, usb.ErrTimeout) && !started.IsZero() && time.Since(started) >= c.config.BusyLimit {
		err = fmt.Errorf("%w after %v", frontend.ErrBusy, c.config.BusyLimit)
	}
	return a, err
}
