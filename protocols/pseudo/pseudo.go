// Package pseudo answers APDUs on behalf of a memory card, which understands none itself. It serves three command sets
// at once: ACS's, OMNIKEY's with PC/SC part 3, and the interindustry commands of MKT part 7. docs/commands.md lists
// them.
//
// Give [New] a card from [guard.Identify], and pass each APDU to [Interpreter.Transmit].
package pseudo

import (
	"context"
	"errors"

	"ifdmct/protocols/apdu"
	"ifdmct/protocols/guard"
	"ifdmct/protocols/memcard"
)

// VerifyStyle is the form of the answer to FF 20, the one command on which the vendors conflict.
type VerifyStyle uint8

// The styles.
const (
	// StyleAuto acts as StylePCSC until the first FF A4 since power-up, and as StyleACS from then on.
	StyleAuto VerifyStyle = iota
	// StyleACS answers 90 and the error counter, so that 90 00 means blocked.
	StyleACS
	// StylePCSC answers 90 00, 63 Cx or 69 83.
	StylePCSC
)

// Interpreter serves one card from one power-up to the next. It is not safe for concurrent use.
type Interpreter struct {
	card  *guard.Card
	style VerifyStyle

	selectedType byte // the card type of the last FF A4; 0 before the first
	file         file
}

// New returns an interpreter for a card that has just been powered.
func New(card *guard.Card, style VerifyStyle) *Interpreter {
	return &Interpreter{card: card, style: style}
}

// reply is an answer whose status is not plain success. Handlers return it as an error.
type reply struct {
	data   []byte
	status apdu.Status
}

func (r reply) Error() string { return "status " + r.status.String() }

func status(s apdu.Status) error { return reply{status: s} }

type handler func(*Interpreter, context.Context, apdu.Command) ([]byte, error)

var instructions = map[byte]map[byte]handler{
	0xFF: {
		0x01: (*Interpreter).setPageSize,
		0x09: (*Interpreter).readerInformation,
		0x20: (*Interpreter).presentCode,
		0x21: (*Interpreter).changeReferenceData,
		0x30: (*Interpreter).omnikeyFunction,
		0x3A: (*Interpreter).readProtectionBytes,
		0x70: (*Interpreter).vendorCommand,
		0xA4: (*Interpreter).selectType,
		0xB0: (*Interpreter).readMemory,
		0xB1: (*Interpreter).readCounter,
		0xB2: (*Interpreter).readProtectionBits,
		0xD0: (*Interpreter).writeMemory,
		0xD1: (*Interpreter).writeProtection,
		0xD2: (*Interpreter).setCode,
		0xD6: (*Interpreter).writeMemory,

		OwnInstruction: (*Interpreter).ownCommand,
	},
	0x00: {
		0x20: (*Interpreter).verify,
		0x24: (*Interpreter).changeReferenceData,
		0xA4: (*Interpreter).selectFile,
		0xB0: (*Interpreter).readBinary,
		0xD6: (*Interpreter).updateBinary,
	},
}

var refusals = []struct {
	err    error
	status apdu.Status
}{
	{err: guard.ErrNotVerified, status: apdu.NotVerified},
	{err: guard.ErrProtected, status: apdu.MemoryFailure},
	{err: guard.ErrNotWritten, status: apdu.MemoryFailure},
	{err: guard.ErrUnsteady, status: apdu.MemoryFailure},
	{err: guard.ErrRange, status: apdu.NotFound},
	{err: guard.ErrHeader, status: apdu.NotAllowed},
	{err: guard.ErrSecurity, status: apdu.NotAllowed},
	{err: guard.ErrLastTry, status: apdu.NotAllowed},
	{err: guard.ErrUsedCounter, status: apdu.NotAllowed},
	{err: guard.ErrUnknownType, status: apdu.NotAllowed},
	{err: guard.ErrConflict, status: apdu.NotAllowed},
	{err: guard.ErrCodeLength, status: apdu.WrongLength},
	{err: memcard.ErrUnsupported, status: apdu.Unsupported},
	{err: memcard.ErrNoAnswer, status: apdu.MemoryFailure},
}

// Transmit returns the response APDU for a command. Refusals become status
// words; an error means that the reader failed or the card is gone.
func (i *Interpreter) Transmit(ctx context.Context, command []byte) ([]byte, error) {
	data, err := i.run(ctx, command)
	if err == nil {
		return apdu.OK.Response(data), nil
	}
	if r, ok := errors.AsType[reply](err); ok {
		return r.status.Response(r.data), nil
	}
	if _, ok := errors.AsType[guard.MismatchError](err); ok {
		return apdu.MemoryFailure.Response(nil), nil
	}
	for _, refusal := range refusals {
		if errors.Is(err, refusal.err) {
			return refusal.status.Response(nil), nil
		}
	}
	return nil, err
}

func (i *Interpreter) run(ctx context.Context, command []byte) ([]byte, error) {
	if len(command) < 4 {
		return nil, status(apdu.WrongLength)
	}
	class, ok := instructions[command[0]]
	if !ok {
		return nil, status(apdu.UnknownClass)
	}
	handle, ok := class[command[1]]
	if !ok {
		return nil, status(apdu.UnknownInstruction)
	}
	c, err := apdu.Parse(command)
	if err != nil {
		return nil, status(apdu.WrongLength)
	}
	return handle(i, ctx, c)
}

// wantsData checks the form of a command that only reads.
func wantsData(c apdu.Command) error {
	if len(c.Data) != 0 || c.Expected == 0 {
		return status(apdu.WrongLength)
	}
	return nil
}

// hasData checks that a command has the given P1 P2, and at least one data byte.
func hasData(c apdu.Command, parameters int) error {
	switch {
	case c.Offset() != parameters:
		return status(apdu.WrongParameters)
	case len(c.Data) == 0:
		return status(apdu.WrongLength)
	}
	return nil
}

// count returns how many bytes a read at address asks for. With Le = 00, it stops at the end of the card.
func (i *Interpreter) count(ctx context.Context, c apdu.Command, address int) (int, error) {
	if err := wantsData(c); err != nil || !c.WantsAll() {
		return c.Expected, err
	}
	n, err := i.card.Available(ctx, address, c.Expected)
	return max(n, 1), err
}

func (i *Interpreter) read(ctx context.Context, c apdu.Command, address int) ([]byte, error) {
	n, err := i.count(ctx, c, address)
	if err != nil {
		return nil, err
	}
	return i.card.Read(ctx, address, n)
}

func (i *Interpreter) write(ctx context.Context, address int, data []byte) ([]byte, error) {
	if len(data) == 0 {
		return nil, status(apdu.WrongLength)
	}
	return nil, i.card.Write(ctx, address, data)
}

// verdictStatus turns a verdict into the status word that PC/SC part 3 and ISO/IEC 7816-4 give it.
func verdictStatus(v guard.Verdict, err error) ([]byte, error) {
	switch {
	case err != nil || v.Outcome == guard.Right:
		return nil, err
	case v.Outcome == guard.Blocked:
		return nil, status(apdu.Blocked)
	}
	return nil, status(apdu.WrongCode | apdu.Status(v.Counter.Tries()))
}
