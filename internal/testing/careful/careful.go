// Package careful is the baseline that the benchmark of whole jobs compares mct with. It is told the chip's type, and uses the
// reader directly, without the driver's safety rules. To read a card, it reads it twice. To write, it reads the old data, programs
// whole pages, and reads the new data back.
package careful

import (
	"bytes"
	"context"

	"ifdmct/internal/driver/settings"
	"ifdmct/internal/driver/trace"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/twice"
	"ifdmct/internal/virtual"
	"ifdmct/protocols/memcard"
	"ifdmct/reader"
)

// Program works on the card in one virtual reader.
type Program struct {
	// KeepsRules makes the program add the reads that the safety rules of docs/commands.md demand, and program only the bytes that
	// differ. Its time is then the least that those rules allow, which docs/performance.md calls the floor.
	KeepsRules bool

	t      rig.T
	ctx    context.Context
	reader *reader.Reader
	typ    memcard.Type
	chip   memcard.Chip
	secure memcard.SecureChip // nil on an I2C card
}

// Open opens a reader, which stays open until the test ends. The card in it must be of type typ.
func Open(ctx context.Context, t rig.T, virtualReader *virtual.Reader, s settings.Settings, typ memcard.Type) *Program {
	t.Helper()
	var readers rig.Switchboard
	r, err := reader.Open(readers.Add(virtualReader), reader.Config{Settings: s, Recorder: trace.NewRecorder(nil), DialSocket: readers.Dial}, func() int64 { return 0 })
	rig.Check(t, err)
	t.Cleanup(func() { rig.Check(t, r.Close()) })
	return &Program{t: t, ctx: ctx, reader: r, typ: typ}
}

// PowerUp starts the card from cold, and selects its type.
func (p *Program) PowerUp() {
	p.t.Helper()
	memory := p.reader.Slots[0].Memory
	_, err := memory.Reset(p.ctx)
	rig.Check(p.t, err)
	p.chip, err = memory.Chip(p.ctx, p.typ)
	rig.Check(p.t, err)
	if p.typ.Bus == memcard.I2C {
		p.chip = p.ownCommands(p.chip)
	}
	p.secure, _ = p.chip.(memcard.SecureChip)
}

func (p *Program) read(address, n int) []byte {
	p.t.Helper()
	data, err := p.chip.Read(p.ctx, address, n)
	rig.Check(p.t, err)
	return data
}

// Read reads the whole card twice.
func (p *Program) Read() {
	p.t.Helper()
	data := p.read(0, p.typ.Size)
	rig.WantBytes(p.t, "the second read", p.read(0, p.typ.Size), data)
}

// Backup reads the whole card twice. With KeepsRules it also reads the protection bits, and on a chip with two address bytes, all
// the addresses that those can reach.
func (p *Program) Backup() {
	p.t.Helper()
	p.Read()
	if !p.KeepsRules {
		return
	}
	p.readProtectionTwice(0, p.typ.UserSize())
	if p.typ.AddressBytes == 2 {
		reach := 64 << 10
		if !p.reader.Slots[0].Memory.ReportsAcknowledge() {
			reach *= 2 // without acknowledges, only reading can rule out a second block of 64 KiB
		}
		p.read(2*p.typ.Size, reach-2*p.typ.Size)
	}
}

func (p *Program) readProtectionTwice(address, n int) {
	p.t.Helper()
	if n = min(n, p.typ.Protectable()-address); n <= 0 {
		return
	}
	for range 2 {
		_, err := p.secure.Protection(p.ctx, address, n)
		rig.Check(p.t, err)
	}
}

// Write makes the card hold data, and leaves it closed. If the card has a code, that must be all FF, as on a blank card.
func (p *Program) Write(address int, data []byte) {
	p.t.Helper()
	hasCode := p.typ.CodeBytes != 0
	old := p.read(address, len(data))
	if p.KeepsRules && (hasCode || !twice.Silent(old)) { // a blank I2C card is not read a second time
		p.read(address, len(data))
		p.readProtectionTwice(address, len(data))
	}
	if hasCode {
		p.verify()
	}
	if p.KeepsRules && hasCode && twice.Silent(old) { // the closed card may have been hiding its data and protection bits
		p.read(address, len(data))
		p.read(address, len(data))
		p.readProtectionTwice(address, len(data))
	}
	for start := 0; start < len(data); start++ {
		end := start
		for end < len(data) && (!p.KeepsRules || old[end] != data[end]) {
			end++
		}
		if end > start {
			rig.Check(p.t, p.chip.Write(p.ctx, address+start, data[start:end]))
		}
		start = end
	}
	rig.WantBytes(p.t, "the read-back", p.read(address, len(data)), data)
	if p.KeepsRules && twice.Silent(data) {
		p.read(address, len(data))
	}
	if hasCode {
		_, err := p.reader.Slots[0].Memory.Reset(p.ctx)
		rig.Check(p.t, err)
	}
}

func (p *Program) verify() {
	p.t.Helper()
	readCounter := func() memcard.Counter {
		security, err := p.secure.Security(p.ctx)
		rig.Check(p.t, err)
		return security.Counter
	}
	counter := readCounter()
	if p.KeepsRules {
		readCounter()
	}
	_, err := p.secure.Present(p.ctx, counter, bytes.Repeat([]byte{0xFF}, p.typ.CodeBytes)) // Present itself reads the counter once
	rig.Check(p.t, err)
	if p.KeepsRules {
		readCounter()
	}
}
