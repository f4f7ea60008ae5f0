package session

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"ifdmct/client"
	"ifdmct/internal/driver/catalog"
	"ifdmct/internal/driver/control"
	"ifdmct/internal/pcsc"
	"ifdmct/protocols/apdu"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/pseudo"
)

// ErrReset reports that another program has reset the card. pcscd then refuses every call on the connection, and sends the card nothing.
var ErrReset = errors.New("another program has reset the card")

// MostResets is how often a job or a query is started again after ErrReset. It is high because every other `mct` that runs at the same
// time may reset the card once.
const MostResets = 20

// Session is a connection to one card.
type Session struct {
	Reader
	// Card is nil until Attach has found a memory card.
	Card *client.Card

	context pcsc.Context
	card    pcsc.Card
	// wasReset says that another program has reset the card, which closes it. No command of this session has reached the card since.
	wasReset bool
	// triedType says that the card was mute, and was tried again with the stated type.
	triedType bool
	// hasActed says that the card has been sent a command that does more than read.
	hasActed bool
}

// Find connects to pcscd and chooses the reader. The card is not touched yet.
func (d Daemon) Find(readerName string) (*Session, error) {
	context, err := d.connect()
	if err != nil {
		return nil, err
	}
	s := &Session{context: context}
	readers, err := Readers(context)
	if err == nil {
		s.Reader, err = Choose(readers, readerName)
	}
	if err != nil {
		return nil, errors.Join(err, context.Release())
	}
	s.ask(context)
	return s, nil
}

// Control sends the driver a control code. It uses the session's connection if there is one, because a second connection would have to
// wait for the session's own transaction.
func (s *Session) Control(code uint32, input []byte) (answer []byte, err error) {
	s.hasActed = true
	if s.card != nil {
		return s.card.Control(code, input)
	}
	err = s.direct(s.context, func(c pcsc.Card) (err error) {
		answer, err = c.Control(code, input)
		return err
	})
	return answer, err
}

// IsMemory reports that the driver has found a memory card.
func (s *Session) IsMemory() bool { return s.Facts[control.FactCard] == "memory" }

// MayBeMemory reports whether the ATR looks like a memory card's. pcscd remembers the ATR, so this works while the card is powered
// down.
func (s *Session) MayBeMemory() bool {
	_, ok := memcard.HeaderOf(s.ATR)
	return ok
}

// Attach connects to the card, and begins a transaction to keep other programs out. If typeName is not empty, Attach tells the driver
// to treat a memory card as that type.
func (s *Session) Attach(typeName string) (err error) {
	s.card, err = s.context.Connect(s.Name, pcsc.Shared, pcsc.AnyProtocol)
	mute := errors.Is(err, pcsc.ErrUnresponsiveCard) || errors.Is(err, pcsc.ErrUnpoweredCard)
	if mute && typeName != "" && typeName != client.AutoType && s.Ours() {
		s.triedType = true
		if _, forceErr := s.Control(control.ForceType, []byte(typeName)); forceErr == nil {
			s.card, err = s.context.Connect(s.Name, pcsc.Shared, pcsc.AnyProtocol)
		}
	}
	if err != nil {
		s.ask(s.context)
		// After another program's reset, pcscd may power the unused card down just as we connect. The card then looks mute, although
		// the driver reports no problem. Treat that as a reset, so that the job starts again.
		if mute && s.MayBeMemory() && s.Ours() && s.Facts[control.FactProblem] == "" {
			err = pcsc.ErrResetCard
		}
		return s.explain(err)
	}
	err = s.card.BeginTransaction() // at once, to leave other programs little time to reset the card
	if err == nil {
		var atr []byte
		if atr, err = s.card.Status(); err == nil {
			s.ATR = atr
		}
	}
	if err == nil && errors.Is(s.askOver(s.card), pcsc.ErrResetCard) {
		err = pcsc.ErrResetCard
	}
	if err != nil || !s.IsMemory() {
		return s.explain(err)
	}
	s.Card, err = client.Open(s, typeName)
	if errors.Is(err, client.ErrWrongType) {
		return unavailablef("%w. Check --type against what is printed on the card", err)
	}
	return err
}

// Transmit implements client.Transmitter, with errors that say what to do.
func (s *Session) Transmit(command []byte) ([]byte, error) {
	s.hasActed = s.hasActed || !onlyReads(command)
	response, err := s.card.Transmit(command)
	return response, s.explain(err)
}

// readingCommands are the first bytes of the commands with which package client reads a card.
var readingCommands = [][]byte{
	{0xFF, 0x30, 0x00, 0x05}, {0xFF, 0xB1}, {0xFF, 0xB2},
	{0xFF, pseudo.OwnInstruction, pseudo.Describe}, {0xFF, pseudo.OwnInstruction, pseudo.CheckContact},
	{0xFF, pseudo.OwnInstruction, pseudo.Measure}, {0xFF, pseudo.OwnInstruction, pseudo.MeasureStep},
}

func onlyReads(command []byte) bool {
	return slices.ContainsFunc(readingCommands, func(start []byte) bool { return bytes.HasPrefix(command, start) })
}

func (s *Session) explain(err error) error {
	switch {
	case err == nil:
		return nil
	// A reset also clears the chosen protocol, and pcscd may report that instead of the reset. With a memory card, a mismatch has no
	// other cause, because it always offers T=0.
	case errors.Is(err, pcsc.ErrResetCard), errors.Is(err, pcsc.ErrProtocolMismatch) && s.MayBeMemory():
		s.wasReset = true
		return unavailablef("%w, or has chosen another protocol. Close other programs that use %q, and try again", ErrReset, s.Name)
	case errors.Is(err, pcsc.ErrSharingViolation):
		return unavailablef("another program is using %q. Close that program (often it is GnuPG's scdaemon), and try again", s.Name)
	case errors.Is(err, pcsc.ErrRemovedCard), errors.Is(err, pcsc.ErrNoCard):
		return unavailablef("the card was taken out. Insert it and try again")
	case s.Facts[control.FactProblem] != "":
		return unavailablef("%s. Check that the card is the right way up%s", s.Facts[control.FactProblem], s.adviceOnHeader())
	}
	return unavailablef("%q: %w. pcscd's log has the cause; `mct doctor` checks the set-up", s.Name, err)
}

// adviceOnHeader returns the advice for a mute card whose header may be overwritten. It suggests --type only if that could still help.
func (s *Session) adviceOnHeader() string {
	switch {
	case s.Facts[control.FactFamily] == string(catalog.Generic):
		return ""
	case s.triedType:
		return ". --type has not helped: if its header was overwritten, another kind of reader may still repair it"
	}
	return "; if its header was overwritten, give --type"
}

// RequireMemory fails unless the card is a memory card whose type is known.
func (s *Session) RequireMemory() error {
	switch {
	case !s.Ours():
		return unavailablef("%q is served by another driver, which has no memory-card commands. Run `mct doctor`", s.Name)
	case !s.IsMemory():
		return unavailablef("this is a processor card, such as a bank card or an ID card, and this command works only on memory cards. `mct info` shows its ATR")
	case s.Card.Type.Bus == memcard.UnknownBus:
		return unavailablef("the card's header, % X, names no type. Give the card's type, such as --type sle4442", s.ATR[2:])
	}
	return nil
}

// Ping sends a processor card a command that changes nothing, and describes the answer. Any status word shows that the card works.
func (s *Session) Ping() (string, error) {
	const getData = 0xCA
	response, err := s.Transmit([]byte{0x00, getData, 0x00, 0x46, 0x00})
	if err != nil {
		return "", err
	}
	_, status, err := apdu.Split(response)
	return "GET DATA is answered with " + status.String(), err
}

// Untouched reports that no change to a memory card has been made.
func (s *Session) Untouched() bool { return s.Card == nil || !s.Card.Touched }

// resetIsNeedless reports whether a reset would change nothing about a memory card. That is so if the card has answered, has only been
// read, and either has no code or is known to be closed.
func (s *Session) resetIsNeedless() bool {
	c := s.Card
	return c != nil && !s.hasActed && !c.Silent && c.Type.Bus != memcard.UnknownBus && (c.Type.CodeBytes == 0 || c.Closed)
}

// Close ends the session. It resets a memory card if that is needed, so that the card is not left open. It never resets a processor
// card, because other programs may be logged in to it.
func (s *Session) Close() error {
	var err error
	if s.card != nil {
		disposition := pcsc.Leave
		// Do not answer a reset with a reset. Otherwise two jobs that both start again would keep resetting each other.
		if s.IsMemory() && !s.resetIsNeedless() && !s.wasReset {
			disposition = pcsc.Reset
		}
		err = s.card.Disconnect(disposition)
	}
	// These errors do not matter. The card has lost power and so is closed, even if it gives no ATR afterwards.
	if errors.Is(err, pcsc.ErrUnresponsiveCard) || errors.Is(err, pcsc.ErrRemovedCard) || errors.Is(err, pcsc.ErrNoCard) {
		err = nil
	}
	if err = errors.Join(err, s.context.Release()); err != nil {
		return fmt.Errorf("resetting the card: %w. Take the card out, or other programs may be able to write to it without the code", err)
	}
	return nil
}
