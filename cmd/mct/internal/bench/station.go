package bench

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"ifdmct/internal/pcsc"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/chip"
	"ifdmct/internal/virtual/daemon"
)

// station is one reader of the bench, with its card. Its methods need the bench's lock, except for
// host, follow and awaitProgram. A method that changes something returns once pcscd has seen the change.
type station struct {
	bench  *Bench
	index  int
	reader *virtual.Reader

	name    string // pcscd's name for the first slot, now or when the reader was last plugged in
	plugged bool
	card    *card // the card in the slot, or else the last one that was; nil if there has been none
}

func (s *station) hasCard() (present bool) {
	s.reader.Do(func() { present = s.reader.Socket(0).Card() != nil })
	return present
}

// awaitSlot waits until pcscd agrees with the virtual reader on whether the slot holds a card.
func (s *station) awaitSlot() error {
	if !s.plugged {
		return nil
	}
	var state pcsc.State
	return s.bench.await("the card's insertion or removal", func() (seen bool, err error) {
		state, _, err = s.bench.context.GetStatusChange(s.name, state, lookAgain)
		if errors.Is(err, pcsc.ErrTimeout) {
			err = nil
		}
		if s.hasCard() {
			return state&pcsc.Present != 0, err
		}
		return state&pcsc.Empty != 0, err
	})
}

func (s *station) takeOut() error {
	if s.hasCard() {
		s.reader.Remove()
	}
	return s.awaitSlot() // even if the slot was empty: pcscd may not have noticed a tear yet
}

func (s *station) putIn() error {
	s.reader.Insert(s.card.Card)
	return s.awaitSlot()
}

func (s *station) remove() error {
	if s.card != nil {
		s.card.wanted = false
	}
	err := s.takeOut()
	if s.card != nil && s.card.Chip != nil {
		s.card.Chip.Content().Tear = chip.Tear{}
	}
	return errors.Join(err, s.bench.keep(s.card.closeImage()))
}

// insert puts a new card in, replacing any card in the slot. If flags is empty, it puts the last card in again.
func (s *station) insert(flags CardFlags, note func(string)) error {
	next, err := s.choose(flags)
	if err != nil {
		return err
	}
	if err := s.remove(); err != nil || next == nil {
		return err
	}
	if err := next.openImage(note); err != nil {
		return errors.Join(err, next.closeImage())
	}
	if next != s.card {
		if err := s.replace(next); err != nil {
			return err
		}
	}
	next.wanted = true
	if next.listener != nil && next.program == nil {
		return nil
	}
	return s.putIn()
}

// choose returns the card that flags ask for, or nil for an empty slot. It does not move any card.
func (s *station) choose(flags CardFlags) (next *card, err error) {
	last := s.card
	switch {
	case last != nil && flags == CardFlags{}, last != nil && last.listener != nil && flags == last.flags:
		return last, s.bench.freeImage(last.flags.Image, s)
	case flags.Card != "":
	case last != nil && (last.Chip == nil) == flags.forProcessor():
		flags.Card = last.flags.Card
	default:
		flags.Card = DefaultCard
	}
	next, err = newCard(flags)
	if err != nil || next == nil {
		return nil, err
	}
	if (next.Name == programCard || next.Name == scriptCard) && strings.HasPrefix(s.reader.Model.Name, "ftdi") {
		return nil, fmt.Errorf("the reader %s takes no processor cards", s.reader.Model.Name)
	}
	return next, s.bench.freeImage(flags.Image, s)
}

func (s *station) replace(next *card) error {
	err := s.bench.keep(s.card.close())
	s.card = nil
	if err == nil && next.Name == programCard {
		err = s.listen(next)
	}
	if err != nil {
		return errors.Join(err, next.closeImage())
	}
	s.card = next
	return nil
}

func (s *station) tear(after int) error {
	if !s.hasCard() {
		return failure{errors.New("there is no card in the reader to pull")}
	}
	switch s.card.Chip.(type) {
	case *chip.TwoWire, *chip.ThreeWire, *chip.EEPROM:
		s.reader.Do(func() { s.card.Chip.Content().Tear.After(after) })
		return nil
	}
	return fmt.Errorf("tear works only on a writable SLE or I2C memory card, and the card in the reader is %s", s.card.Name)
}

func (s *station) unplug() error {
	if !s.bench.pcscd.CanUnplug() {
		return daemon.ErrNoHotplug
	}
	if !s.plugged {
		return nil
	}
	s.plugged = false
	s.reader.Unplug()
	if err := s.bench.pcscd.Unplug(s.index); err != nil {
		return err
	}
	return s.bench.await("the reader's removal", func() (bool, error) {
		names, err := s.bench.context.ListReaders()
		everySlot := strings.TrimSuffix(s.name, "00")
		return !slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(name, everySlot) }), err
	})
}

// plug plugs the reader in again. Its name may change, because pcscd gives it the lowest number that is free.
func (s *station) plug() error {
	if s.plugged {
		return nil
	}
	before, err := s.bench.context.ListReaders()
	if err == nil {
		err = s.bench.pcscd.Plug(s.index)
	}
	if err != nil {
		return err
	}
	names, err := s.bench.context.ListReaders()
	if err != nil {
		return err
	}
	added := slices.DeleteFunc(names, func(name string) bool { return slices.Contains(before, name) })
	if len(added) == 0 {
		return errNotOpened
	}
	s.name, s.plugged = slices.Min(added), true
	return s.awaitSlot()
}
