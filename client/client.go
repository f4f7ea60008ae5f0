package client

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"ifdmct/protocols/apdu"
	"ifdmct/protocols/guard"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/pseudo"
	"ifdmct/protocols/sections"
)

// Transmitter is a connection to a card. Transmit sends a command APDU, and returns the answer with its status word.
// The *Card of github.com/ebfe/scard is a Transmitter.
type Transmitter interface {
	Transmit(command []byte) ([]byte, error)
}

// AutoType is a type name for [Open]. It makes the driver forget a type that was stated earlier, and detect the card
// again.
const AutoType = "auto"

// Card is a memory card in a reader. Get one from [Open]. It is not safe for concurrent use.
type Card struct {
	// Description is what the driver knows about the card, such as its Type. The methods of Card keep it up to date.
	guard.Description
	// OnProgress, if set, is called before and during each Stage of a job.
	OnProgress func(Progress)
	// Stop, if set, is the context for the methods that can read for a long time but take no context argument: Measure,
	// Expect, Protected and Unlocked. Cancel it to stop them.
	Stop context.Context
	// Insist allows a code to be sent to an AT88SC102 that has already lost a try. Without Insist, such a card gives
	// ErrUsedCounter.
	Insist bool
	// Journal, if set, is a folder in which Write saves the plan of a job that changes the card's layout: adding an
	// application, rewriting one, or erasing. Such a job can then be finished even if the card is pulled out at any
	// byte. A saved plan contains card data, and is deleted when its job is done.
	Journal string
	// Touched reports that a command has written to the card, protected bytes or changed the code. While it is false,
	// you can safely start a job again after another program has interrupted it by resetting the card.
	Touched bool

	conn Transmitter
	// showsData reports that the card has shown user data while it was closed. So it is not one of the chips that hide
	// their data until they get the code.
	showsData bool
}

// Open asks the driver to describe the card behind conn. It does not write to the card or present a code.
//
// If typeName is empty, Open uses the type that the driver has detected. Otherwise typeName is [AutoType], or the name
// of one of [memcard.Types], such as "24c16". The driver then uses that type for every program, until the card is
// removed or pcscd ends.
//
// Open returns [ErrNotServed] for a processor card or another driver's reader, and [ErrWrongType] if the card cannot be
// of the stated type.
func Open(conn Transmitter, typeName string) (*Card, error) {
	c := &Card{conn: conn}
	if typeName != "" {
		if err := c.force(typeName); err != nil {
			return nil, err
		}
	}
	if err := c.describe(pseudo.Describe); err != nil {
		return nil, err
	}
	return c, nil
}

func (c *Card) force(typeName string) error {
	command := []byte{0xFF, pseudo.OwnInstruction, pseudo.ForceType, 0}
	if typeName != AutoType {
		t, ok := memcard.TypeNamed(typeName)
		if !ok {
			return fmt.Errorf("there is no card type %q", typeName)
		}
		command = append(append(command, byte(len(t.Name))), t.Name...)
	}
	_, err := c.send(command...)
	if errors.Is(err, StatusError(apdu.NotAllowed)) {
		return fmt.Errorf("%w %s", ErrWrongType, typeName)
	}
	return notServed(err)
}

func (c *Card) describe(how byte) error {
	answer, err := c.send(0xFF, pseudo.OwnInstruction, how, 0, 0)
	if err != nil {
		return notServed(err)
	}
	d, err := pseudo.ParseDescription(answer)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrNotServed, err)
	}
	c.Description = d
	return nil
}

func (c *Card) send(command ...byte) ([]byte, error) {
	response, err := c.conn.Transmit(command)
	if err != nil {
		return nil, err
	}
	data, status, err := apdu.Split(response)
	switch {
	case err != nil || status == apdu.OK:
		return data, err
	case status&^0x0F == apdu.WrongCode:
		return nil, WrongCodeError{Tries: int(status & 0x0F)}
	}
	return nil, StatusError(status)
}

func (c *Card) sendData(class, instruction, p2 byte, data []byte) ([]byte, error) {
	length := []byte{byte(len(data))}
	if len(data) > 0xFF {
		length = binary.BigEndian.AppendUint16([]byte{0}, uint16(len(data))) // the extended form
	}
	return c.send(slices.Concat([]byte{class, instruction, 0, p2}, length, data)...)
}

// The function numbers of the FF 30 command. We use that command because its 4-byte address reaches every byte of every
// card.
const (
	functionProtect = 3
	functionRead    = 5
	functionWrite   = 6
)

func (c *Card) function(number byte, address int, data []byte) ([]byte, error) {
	answer, err := c.sendData(0xFF, 0x30, number, append(binary.BigEndian.AppendUint32([]byte{1}, uint32(address)), data...))
	c.Touched = c.Touched || (number != functionRead && err == nil)
	return answer, err
}

// check returns an error if the card's type is unknown, or if s does not lie within the first size bytes.
func (c *Card) check(s Span, size int) error {
	switch {
	case c.Type.Bus == memcard.UnknownBus:
		return ErrUnknownType
	case !s.within(size):
		return fmt.Errorf("%w: %d bytes from offset %d, but the limit is %d bytes", ErrRange, s.Length, s.Offset, size)
	}
	return nil
}

// Layout finds the card's header, DIR and applications.
func (c *Card) Layout() (sections.Layout, error) {
	return sections.Read(c.read, c.Type.UserSize())
}

// SecurityAreas returns the areas of the error counter and the code, for a card that keeps them in its main memory, as
// the SLE4428 does. For other cards it returns nil.
func (c *Card) SecurityAreas() []Area {
	if c.Type.UserSize() == c.Type.Size {
		return nil
	}
	return []Area{
		{Name: "counter", Span: Span{Offset: memcard.ThreeWireCounter, Length: 1}},
		{Name: "code", Span: Span{Offset: memcard.ThreeWireCode, Length: c.Type.CodeBytes}},
	}
}

// Units returns the number of units left on a phone card. The card's counter has five bytes, in which each set bit is
// worth 4096, 512, 64, 8 and 1 units respectively. Some issuers use only four bytes, or keep a few units in reserve, so
// a phone may show a different number.
func (c *Card) Units() (int, error) {
	const counter, stages = 8, 5
	if c.Type != memcard.SLE4406 && c.Type != memcard.SLE4436 {
		return 0, fmt.Errorf("a card of type %s has no units", c.Type.Name)
	}
	data, err := c.read(counter, stages)
	units := 0
	for _, stage := range data {
		units = 8*units + bits.OnesCount8(stage)
	}
	return units, err
}
