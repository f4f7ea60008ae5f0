// Package frontend defines the interfaces between package ifdhandler and the front end of each reader family. It also
// has the helpers that front ends share.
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
	// ErrNotReader means that the USB interface is not a smart card reader. It may be a token's keyboard interface, for
	// example.
	ErrNotReader = errors.New("the interface is not a smart card reader")
	// ErrUnservable means that this driver cannot serve the reader, and leaves it to libccid.
	ErrUnservable = errors.New("left to libccid")
	// ErrBusy is the time-out of a reader that has kept asking for more time.
	ErrBusy = fmt.Errorf("%w: it is still asking for more time", usb.ErrTimeout)
)

// State is what a reader knows of a slot.
type State uint8

// The states.
const (
	Absent   State = iota
	Inactive       // present, not powered
	Active
)

// Contacts has the operations that every slot supports, whatever its card.
type Contacts interface {
	State(ctx context.Context) (State, error)
	PowerOff(ctx context.Context) error
}

// Memory gives access to the memory card in a slot.
type Memory interface {
	memcard.Terminal

	// Recognise reports whether an ATR is one that the reader has made up for a memory card. If so, the card is
	// powered.
	Recognise(ctx context.Context, atr []byte) (h memcard.Header, ok bool, err error)
	// NeedsAsking reports whether a memory card may stay mute at an ordinary power-on, so that only Reset finds it.
	NeedsAsking() bool
}

// Firmware is a reader's own support for memory chips that the driver does not serve. Its commands bypass the driver's
// safety rules.
type Firmware interface {
	// Serves reports whether an FF A4 card type is one of those chips.
	Serves(cardType byte) bool
	// Pass sends a class FF command with that type selected, and returns the whole answer.
	Pass(ctx context.Context, cardType byte, command []byte) ([]byte, error)
}

// Slot is one card socket. Its parts must not be used concurrently, but different slots may be.
type Slot struct {
	Contacts
	Processor processor.Port // nil if the slot takes no processor cards
	Memory    Memory         // nil if the slot takes no memory cards
	// Escape passes a client's vendor command on to the reader. It is nil if the reader has no such commands.
	Escape func(ctx context.Context, command []byte) ([]byte, error)
	// FixVoltage makes every later power-on use one voltage class. Class 0 undoes that. It reports whether the reader
	// can supply the class.
	FixVoltage func(atr.Class) bool
	// Firmware serves chips that the driver does not; nil if there are none.
	Firmware Firmware
	// Serve answers a program's command to a memory card, where programs written for this family expect a special
	// answer. common gives the answer that is the same on every reader. Serve is nil if the family has no special
	// answers.
	Serve func(ctx context.Context, command []byte, common func() ([]byte, error)) ([]byte, error)
	// Release puts the slot into the state that other drivers need, before the reader is closed. It is nil if the slot
	// is always in that state.
	Release func()
	// Observers find out how this reader behaves at the points that package doubt lists.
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

// Events receives the messages that a reader sends without being asked. Its methods must not block.
type Events interface {
	// Moved reports the reader's notice that a card has entered or left a slot. The notice may be out of date.
	Moved(slot int, present bool)
	// Recheck reports any other message, after which a slot may have changed.
	Recheck(slot int)
	usb.Reception
}

// Config is what a front end is given.
type Config struct {
	settings.Settings
	Recorder *trace.Recorder
	// DialSocket connects to virtual readers. If it is nil, as it usually is, they are reached through Unix sockets.
	DialSocket usb.SocketDialer
}

// Wait returns how long to wait for something that should take at most d. The result is never more than the Timeout
// setting, and is that setting if d is 0.
func (c Config) Wait(d time.Duration) time.Duration {
	if d == 0 {
		return c.Timeout
	}
	return min(d, c.Timeout)
}

// ExchangeWait returns how long to wait for the answer to r. A card that has asked for more time gets it.
func (c Config) ExchangeWait(r processor.Request) time.Duration {
	// Allow the card its own time, unless the user has lowered Timeout. A lowered limit holds for every card.
	if r.CardTime > c.Timeout && c.Timeout >= settings.DefaultTimeout {
		return max(min(r.CardTime, c.BusyLimit), c.Timeout)
	}
	if r.Extension > 1 {
		return min(r.Wait, c.Timeout*time.Duration(r.Extension), c.BusyLimit)
	}
	return c.Wait(r.Wait)
}

// Unanswered wraps the time-out of an exchange in processor.ErrUnanswered. It returns other errors, and ErrBusy,
// unchanged.
func Unanswered(err error) error {
	if errors.Is(err, usb.ErrTimeout) && !errors.Is(err, ErrBusy) {
		return fmt.Errorf("%w: %w", processor.ErrUnanswered, err)
	}
	return err
}

// CommandWait is the time-out of a command that does not touch the card. Some readers need a second even for a status
// query. Other commands get the Timeout setting, or the card's own waiting time.
const CommandWait = 5 * time.Second
