package client

import (
	"context"
	"encoding/binary"
	"errors"

	"ifdmct/internal/twice"
	"ifdmct/protocols/apdu"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/pseudo"
)

// Read returns a range of the card's memory. It reads until two reads agree, and needs no code.
//
// If c.Silent is true afterwards, the data is all FF. The card may be blank, but a broken contact reads the same.
func (c *Card) Read(ctx context.Context, s Span) ([]byte, error) {
	if err := c.check(s, c.Type.Size); err != nil {
		return nil, err
	}
	wasSilent := c.Silent
	data, err := readInStage(ctx, c, Reading, s, maxRead, c.read)
	if err == nil && wasSilent && !c.Silent && s.Length > maxRead {
		return c.Read(ctx, s) // a contact may have been broken while the first chunks were read
	}
	return data, err
}

const maxRead = 1024 // bytes in one command

// read is Read without the checks, progress and context.
func (c *Card) read(address, n int) ([]byte, error) {
	data, err := memcard.ReadChunks(address, n, maxRead, func(address, n int) ([]byte, error) {
		return c.askTwice(func() ([]byte, error) {
			return c.function(functionRead, address, binary.BigEndian.AppendUint32(nil, uint32(n)))
		})
	})
	c.noteShown(address, data)
	if err == nil && c.Silent && !twice.Silent(data) {
		err = c.describe(pseudo.Describe)
	}
	return data, err
}

// askTwice repeats a command that reads, until two answers agree. After an answer that is all FF, it has the driver
// check that the card is still in contact.
func (c *Card) askTwice(ask func() ([]byte, error)) ([]byte, error) {
	return twice.Read(ask, func() error {
		_, err := c.send(0xFF, pseudo.OwnInstruction, pseudo.CheckContact, 0)
		switch {
		case errors.Is(err, StatusError(apdu.MemoryFailure)):
			return ErrNoContact
		case errors.Is(err, StatusError(apdu.WrongParameters)): // an earlier release of the driver lacks this command
			return nil
		}
		return err
	})
}
