package careful

import (
	"context"
	"fmt"
	"time"

	"ifdmct/internal/driver/catalog"
	"ifdmct/internal/testing/rig"
	"ifdmct/protocols/apdu"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/processor"
	"ifdmct/protocols/sdap"
)

// This file has the readers' own I2C commands, at their largest size. They are written out here, and not taken from the driver, so
// that tuning the driver does not change the baseline.

const writeCycle = 5 * time.Millisecond // as the chip's datasheet gives it

// askIfDone is called after each write command. If the reader does not report I2C acknowledges, the safety rules demand a read
// which shows that the chip answers again.
func (p *Program) askIfDone(address int) {
	if p.KeepsRules && !p.reader.Slots[0].Memory.ReportsAcknowledge() {
		p.read(address, 1)
	}
}

// i2cChip leaves reads to the embedded Chip, and splits a write into pages.
type i2cChip struct {
	memcard.Chip
	program   *Program
	page      int
	writePage func(address int, data []byte) error
}

func (c i2cChip) Write(_ context.Context, address int, data []byte) error {
	for len(data) > 0 {
		n := min(len(data), c.page-address%c.page)
		if err := c.writePage(address, data[:n]); err != nil {
			return err
		}
		time.Sleep(writeCycle)
		c.program.askIfDone(address)
		address, data = address+n, data[n:]
	}
	return nil
}

// ownCommands returns a chip that writes with the reader's own commands. For most families it still reads with the driver's
// commands, because those are already as large as possible.
func (p *Program) ownCommands(drivers memcard.Chip) memcard.Chip {
	slot, c := p.reader.Slots[0], i2cChip{Chip: drivers, program: p, page: p.typ.Page}
	at := func(address int) sdap.Address { return sdap.At(address, p.typ.AddressBytes) }
	escape := func(command ...byte) error {
		_, err := slot.Escape(p.ctx, command)
		return err
	}
	switch p.reader.Family {
	case catalog.ACS, catalog.ACSLegacy:
		return p.newACSChip()
	case catalog.Omnikey:
		c.page = min(c.page, 32)
		c.writePage = func(address int, data []byte) error {
			n, header := byte(len(data)), [3]byte{}
			width := copy(header[:], at(address).Bytes())
			_, err := p.pseudo(append(append([]byte{0xFF, 0x70, 0x07, 0x6B, n + 9, 0xA6, n + 7, 0xA2, n + 5, byte(width), n, header[0], header[1], header[2]}, data...), 0))
			return err
		}
	case catalog.SCM:
		c.writePage = func(address int, data []byte) error {
			message := append(at(address).Bytes(), data...)
			return escape(append([]byte{0x08, 0xF0, 0xE5, 0x03, byte(len(data)), byte(len(message))}, message...)...)
		}
	case catalog.Alcor:
		c.writePage = func(address int, data []byte) error {
			if err := escape(0x40, 0x60, 0x50, byte(p.typ.AddressBytes-1), 0, byte(address>>16), byte(address>>8), byte(address)); err != nil {
				return err
			}
			return escape(append([]byte{0x40, 0x61, byte(len(data)), 0, 0, 0, 0, 0}, data...)...)
		}
	default: // the FTDI socket has no commands of its own, so this uses the driver's waveforms, which wait for the chip
		waveforms, _ := drivers.(*sdap.Chip)
		return pagedChip{Chip: waveforms, page: c.page}
	}
	return c
}

type pagedChip struct {
	*sdap.Chip
	page int
}

func (c pagedChip) Write(ctx context.Context, address int, data []byte) error {
	return c.WritePages(ctx, sdap.Pages{Pieces: []sdap.Piece{{Address: address, Data: data}}, Size: c.page})
}

func (p *Program) pseudo(command []byte) ([]byte, error) {
	answer, err := p.reader.Slots[0].Processor.Exchange(p.ctx, processor.Request{Data: command})
	if err != nil {
		return nil, err
	}
	data, status, err := apdu.Split(answer)
	if err == nil && status != apdu.OK {
		err = fmt.Errorf("the reader says %v", status)
	}
	return data, err
}

// acsChip lets ACS's firmware split a write into pages, and wait for each of them.
type acsChip struct{ *Program }

const acsLongest = 255

func (p *Program) newACSChip() acsChip {
	exponent := byte(3)
	for 1<<exponent < p.typ.Page {
		exponent++
	}
	_, err := p.pseudo([]byte{0xFF, 0x01, 0, 0, 1, exponent})
	rig.Check(p.t, err)
	return acsChip{p}
}

func (c acsChip) Read(_ context.Context, address, n int) ([]byte, error) {
	return sdap.ReadBlocks(address, n, c.typ.AddressBytes, acsLongest, func(address, n int) ([]byte, error) {
		return c.pseudo([]byte{0xFF, 0xB0 | byte(address>>16), byte(address >> 8), byte(address), byte(n)})
	})
}

func (c acsChip) Write(_ context.Context, address int, data []byte) error {
	for page := c.typ.Page; len(data) > 0; {
		n := min(len(data), acsLongest/page*page)
		if address%page != 0 {
			n = min(n, page-address%page)
		}
		if _, err := c.pseudo(append([]byte{0xFF, 0xD0, byte(address >> 8), byte(address), byte(n)}, data[:n]...)); err != nil {
			return err
		}
		c.askIfDone(address)
		address, data = address+n, data[n:]
	}
	return nil
}
