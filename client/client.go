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

// Transmitter exchanges an APDU with a card. It has the form that the Card of github.com/ebfe/scard has.
type Transmitter interface {
	Transmit(command []byte) ([]byte, error)
}

// AutoType makes the driver forget a type that was stated earlier, and detect the card again.
const AutoType = "auto"

// Card is a memory card. It is not safe for concurrent use.
type Card struct {
	// Description is kept up to date by the methods.
	guard.Description
	// OnProgress, if set, is called before and during each Stage of a job.
	OnProgress func(Progress)
	// Stop, if set, ends the long reads of the methods that take no context: Measure, Expect, Protected and Unlocked.
	Stop context.Context
	// Insist lets a code go to an AT88SC102 that has lost a try. Without it, that is ErrUsedCounter.
	Insist bool
	// Journal, if set, is a folder for the plans of jobs that change the card's layout. With it, adding or rewriting an
	// application, and erasing, can be finished after a pull at any byte. A plan holds card data, and is deleted once it is done.
	Journal string
	// Touched says that the card has taken a write, a lock or a new code. Until then, a job that another program's reset has ended can begin again.
	Touched bool

	conn Transmitter
	// showsData says that the card has shown user data while it was closed. So it is no chip that hides that until it has its code.
	showsData bool
}

// Open describes the card behind conn. It only reads.
//
// typeName is empty for a card that names itself. Otherwise it is AutoType or a name of
// memcard.Types, which then holds for every program until the card is removed or pcscd ends.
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

// The FF 30 commands, whose addresses reach every byte of every card.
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

// check refuses a range that the card cannot have.
func (c *Card) check(s Span, size int) error {
	switch {
	case c.Type.Bus == memcard.UnknownBus:
		return ErrUnknownType
	case !s.within(size):
		return fmt.Errorf("%w: %d bytes from offset %d, of %d", ErrRange, s.Length, s.Offset, size)
	}
	return nil
}

// Layout finds the card's header, DIR and applications.
func (c *Card) Layout() (sections.Layout, error) {
	return sections.Read(c.read, c.Type.UserSize())
}

// SecurityAreas returns the error counter and the code, where they lie in main memory.
func (c *Card) SecurityAreas() []Area {
	if c.Type.UserSize() == c.Type.Size {
		return nil
	}
	return []Area{
		{Name: "counter", Span: Span{Offset: memcard.ThreeWireCounter, Length: 1}},
		{Name: "code", Span: Span{Offset: memcard.ThreeWireCode, Length: c.Type.CodeBytes}},
	}
}

// Units returns what is left on a phone card. Each set bit of its counter's five bytes is worth 4096, 512, 64, 8 or 1.
// Some issuers use four bytes, or keep a few units back, so the card's own display may differ.
func (c *Card) Units() (int, error) {
	const counter, stages = 8, 5
	if c.Type != memcard.SLE4406 && c.Type != memcard.SLE4436 {
		return 0, fmt.Errorf("an %s has no units", c.Type.Name)
	}
	data, err := c.read(counter, stages)
	units := 0
	for _, stage := range data {
		units = 8*units + bits.OnesCount8(stage)
	}
	return units, err
}
