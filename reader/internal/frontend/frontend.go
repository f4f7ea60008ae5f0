// Package frontend is the contract between the handler and each kind of reader.
package frontend

import (
	"context"
	"errors"
	"fmt"
	"time"

	"ifdmct/internal/driver/catalog"
	"ifdmct/internal/driver/settings"
	"ifdmct/internal/driver/trace"
	"ifdmct/protocols/atr"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/processor"
	"ifdmct/reader/internal/usb"
)

// Errors of a front end.
var (
	// ErrNoCard means that the slot is empty, or that the card has left during the call.
	ErrNoCard = errors.New("there is no card")
	// ErrNotReader means that the interface is no smart card reader, such as a token's keyboard side.
	ErrNotReader = errors.New("the interface is not a smart card reader")
	// ErrUnservable means that the reader is one for libccid.
	ErrUnservable = errors.New("left to libccid")
	// ErrBusy is a time-out of a reader that has kept asking for more time.
	ErrBusy = fmt.Errorf("%w: it is still asking for more", usb.ErrTimeout)
)

// State is what a reader knows of a slot.
type State uint8

// The states.
const (
	Absent   State = iota
	Inactive       // present, not powered
	Active
)

// Contacts is what every slot can do.
type Contacts interface {
	State(ctx context.Context) (State, error)
	PowerOff(ctx context.Context) error
}

// Memory is a slot's way to memory cards.
type Memory interface {
	memcard.Terminal

	// Recognise reports whether the reader made an ATR up for a memory card, which is then powered.
	Recognise(ctx context.Context, atr []byte) (h memcard.Header, ok bool, err error)
	// NeedsAsking reports that a memory card is mute to an ordinary power-on, and is found only by Reset.
	NeedsAsking() bool
}

// Firmware is a reader's own support for further memory chips, outside every safety rule.
type Firmware interface {
	// Serves reports whether a card type of FF A4 is one of them.
	Serves(cardType byte) bool
	// Pass sends a class FF command with that type selected, and returns the whole answer.
	Pass(ctx context.Context, cardType byte, command []byte) ([]byte, error)
}

// Slot is one card socket. Its parts must not be used at the same time; different slots may be.
type Slot struct {
	Contacts
	Processor processor.Port // nil if it takes none
	Memory    Memory         // nil if it takes none
	// Escape passes on a client's vendor command; nil if there are none.
	Escape func(ctx context.Context, command []byte) ([]byte, error)
	// FixVoltage has every later power-on use one class, or with 0 none in particular. It reports whether the reader can.
	FixVoltage func(atr.Class) bool
	// Firmware serves chips that the driver does not; nil if there are none.
	Firmware Firmware
	// Serve answers a program's command to a memory card, where programs for this make of reader expect
	// more than what common answers on every reader; nil if they do not.
	Serve func(ctx context.Context, command []byte, common func() ([]byte, error)) ([]byte, error)
	// Release leaves the slot as other drivers need it, before the reader is closed; nil if it always is.
	Release func()
	// Observers can tell how the reader settles some of its doubts.
	Observers []Observer
	// PowersOnInsertion is true if a new card may be active without a power-on from us.
	PowersOnInsertion bool
}

// Info identifies a reader.
type Info struct {
	catalog.ID
	Release              uint16
	Family               catalog.Family
	Manufacturer, Serial string
	Transport            string
	Bus, Address         int
	Path                 string // of the interface, as Linux names it: 1-2.3:1.0; empty for a virtual reader
}

// InfoOf reads a device's identity.
func InfoOf(d usb.Device, description usb.Description, i usb.Interface, family catalog.Family) Info {
	info := Info{
		ID: catalog.ID{Vendor: description.Vendor, Product: description.Product}, Release: description.Release, Family: family,
		Manufacturer: usb.String(d, description.ManufacturerIndex), Serial: usb.String(d, description.SerialIndex),
	}
	info.Bus, info.Address = d.Location()
	info.Path, info.Transport = d.Path(i.Number), d.Transport()
	return info
}

// Reader is an open reader.
type Reader struct {
	Info
	Slots []Slot
	// Listen starts to deliver events. It is nil for a reader that must be polled.
	Listen func(Events) (stop func())
	// Close releases the reader. No call may be in progress, and listening must have stopped.
	Close func() error
}

// Events receives what a reader reports unasked. Its methods must not block.
type Events interface {
	// Moved reports the reader's notice that a card has entered or left a slot. It may be an old one.
	Moved(slot int, present bool)
	// Recheck reports any other message, after which a slot may have changed.
	Recheck(slot int)
	usb.Reception
}

// Config is what a front end is given.
type Config struct {
	settings.Settings
	Recorder *trace.Recorder
	// DialSocket is nil, except where virtual readers are not reached through Unix sockets.
	DialSocket usb.SocketDialer
}

// Wait returns how long to wait for something that should take at most d. Zero asks for the general limit.
func (c Config) Wait(d time.Duration) time.Duration {
	if d == 0 {
		return c.Timeout
	}
	return min(d, c.Timeout)
}

// ExchangeWait returns how long to wait for the answer to r. A card that has asked for more time gets it.
func (c Config) ExchangeWait(r processor.Request) time.Duration {
	// A limit that the user has lowered holds for every card.
	if r.CardTime > c.Timeout && c.Timeout >= settings.DefaultTimeout {
		return max(min(r.CardTime, c.BusyLimit), c.Timeout)
	}
	if r.Extension > 1 {
		return min(r.Wait, c.Timeout*time.Duration(r.Extension), c.BusyLimit)
	}
	return c.Wait(r.Wait)
}

// Unanswered marks an exchange's time-out for package processor.
func Unanswered(err error) error {
	if errors.Is(err, usb.ErrTimeout) && !errors.Is(err, ErrBusy) {
		return fmt.Errorf("%w: %w", processor.ErrUnanswered, err)
	}
	return err
}

// CommandWait is for a command that does not touch the card. Some readers need a second for a status.
// Any other gets the general limit, or the card's own time.
const CommandWait = 5 * time.Second
