package session

import (
	"encoding/binary"
	"errors"
	"fmt"

	"ifdmct/protocols/apdu"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/pseudo"
	"ifdmct/protocols/sections"
)

// StatusError is a refusal by the driver.
type StatusError apdu.Status

var meanings = map[apdu.Status]string{
	apdu.MemoryFailure: "the card did not take the change, or did not answer. Check its contacts and --type, and read it again",
	apdu.NotVerified:   "the card wants its code. Give it with --code",
	apdu.Blocked:       "the card is blocked for good: it can be read, but never written again",
	apdu.NotAllowed:    "the driver refused, to protect the card. Check --type",
	apdu.Unsupported:   "this reader cannot do that with this card. `mct readers` shows what it can do",
	apdu.NotFound:      "that is past the end of the card. Check --offset, --length and --type",
}

func (e StatusError) Error() string {
	meaning, known := meanings[apdu.Status(e)]
	if !known {
		meaning = "the driver refused the command"
	}
	return fmt.Sprintf("status %v: %s", apdu.Status(e), meaning)
}

// WrongCodeError reports a code that the card rejected.
type WrongCodeError struct{ Tries int }

func (e WrongCodeError) Error() string {
	if e.Tries == 0 {
		return "wrong code, and that was the last try: the card can be read, but never written again"
	}
	return fmt.Sprintf("wrong code; tries left: %d. The right code restores them all", e.Tries)
}

func (s *Session) send(command ...byte) ([]byte, error) {
	response, err := s.card.Transmit(command)
	if err != nil {
		return nil, s.explain(err)
	}
	data, status, err := apdu.Split(response)
	switch {
	case err != nil || status == apdu.OK:
		return data, err
	case status&^0x0F == apdu.WrongCode:
		return nil, WrongCodeError{int(status & 0x0F)}
	}
	return nil, StatusError(status)
}

func (s *Session) sendData(class, instruction, p2 byte, data []byte) ([]byte, error) {
	return s.send(append([]byte{class, instruction, 0, p2, byte(len(data))}, data...)...)
}

// function sends one of the FF 30 commands, whose addresses reach every byte of every card.
func (s *Session) function(number byte, address int, data []byte) ([]byte, error) {
	return s.sendData(0xFF, 0x30, number, append(binary.BigEndian.AppendUint32([]byte{1}, uint32(address)), data...))
}

// MaxChange is the most bytes that one Write or Protect takes.
const MaxChange = 128

// Read returns n bytes.
func (s *Session) Read(address, n int) ([]byte, error) {
	return s.function(5, address, binary.BigEndian.AppendUint32(nil, uint32(n)))
}

// Write writes and reads back. With header, it may change bytes 0 to 3.
func (s *Session) Write(address int, data []byte, header bool) error {
	if header {
		if _, err := s.send(0xFF, pseudo.OwnInstruction, pseudo.AllowHeaderWrite, 0); err != nil {
			return err
		}
	}
	_, err := s.function(6, address, data)
	return err
}

// Protect locks bytes that hold data.
func (s *Session) Protect(address int, data []byte) error {
	_, err := s.function(3, address, data)
	return err
}

// Locked reports, for each byte that has a protection bit, whether it is locked.
func (s *Session) Locked() ([]bool, error) {
	return memcard.ReadChunks(0, s.Card.Type.Protectable(), 256, func(address, n int) ([]bool, error) {
		bitmap, err := s.send(0xFF, 0xB2, byte(address>>8), byte(address), byte((n+7)/8))
		return memcard.Locked(bitmap, 0, n), err
	})
}

// Tries returns the tries left, without spending one.
func (s *Session) Tries() (int, error) {
	counter, err := s.send(0xFF, 0xB1, 0, 0, 1)
	if err != nil {
		return 0, err
	}
	if len(counter) != 1 {
		return 0, errors.New("the driver gave no error counter")
	}
	return memcard.Counter(counter[0]).Tries(), nil
}

// Verify presents the code.
func (s *Session) Verify(code []byte) error {
	_, err := s.sendData(0x00, 0x20, 0, code)
	return err
}

// ChangeCode presents the code and replaces it.
func (s *Session) ChangeCode(present, next []byte) error {
	_, err := s.sendData(0x00, 0x24, 0, append(append([]byte{}, present...), next...))
	return err
}

// Layout finds the card's data sections.
func (s *Session) Layout() (sections.Layout, error) {
	return sections.Read(s.Read, s.Card.Type.UserSize())
}
