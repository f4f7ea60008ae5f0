package flaw

import (
	"fmt"
	"strconv"

	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/chip"
)

func is[C chip.Chip](card *virtual.Card) bool {
	_, ok := card.Chip.(C)
	return ok
}

func isSLE(card *virtual.Card) bool { return is[*chip.TwoWire](card) || is[*chip.ThreeWire](card) }

func hasCode(card *virtual.Card) bool {
	_, ok := card.Secret()
	return ok && isSLE(card)
}

var (
	memoryCards      = Kind{"memory cards", func(c *virtual.Card) bool { return c.Chip != nil }}
	processorCards   = Kind{"processor cards", func(c *virtual.Card) bool { return c.CPU != nil }}
	writableCards    = Kind{"SLE and I2C cards", func(c *virtual.Card) bool { return isSLE(c) || is[*chip.EEPROM](c) }}
	sleCards         = Kind{"SLE cards", isSLE}
	codeCards        = Kind{"SLE cards with a code", hasCode}
	twoWireCodeCards = Kind{"the SLE4442", func(c *virtual.Card) bool { return hasCode(c) && is[*chip.TwoWire](c) }}
	at88Cards        = Kind{"the AT88SC102", is[*chip.AT88SC102]}
	i2cCards         = Kind{"I2C cards", is[*chip.EEPROM]}
	wideCards        = Kind{"the 24C32 and larger", func(c *virtual.Card) bool { return is[*chip.EEPROM](c) && eeprom(c).AddressBytes == 2 }}
	smallestI2CCards = Kind{"the 24C01", func(c *virtual.Card) bool { return c.Name == "24c01" }}
)

func eeprom(card *virtual.Card) *chip.EEPROM { return card.Chip.(*chip.EEPROM) }

func contact(card *virtual.Card) *chip.Contact {
	if card.Contact == nil {
		card.Contact = chip.SoundContact()
	}
	return card.Contact
}

func codeTraits(card *virtual.Card) *chip.CodeTraits {
	if twoWire, ok := card.Chip.(*chip.TwoWire); ok {
		return &twoWire.CodeTraits
	}
	return &card.Chip.(*chip.ThreeWire).CodeTraits
}

func wrongBit(card *virtual.Card, value string) (err error) {
	k := contact(card)
	k.WrongRead, k.WrongBit, err = numberAndBit("N", value, 1, unlimited, unlimited)
	return err
}

func contactOpens(card *virtual.Card, value string) (err error) {
	contact(card).OpensAfter, err = number("N", value, 0, unlimited)
	return err
}

func contactCloses(card *virtual.Card, value string) (err error) {
	contact(card).ClosesAfter, err = number("N", value, 0, unlimited)
	return err
}

func stick(store *chip.Store, address, bit int) {
	if store.Stuck == nil {
		store.Stuck = map[int]byte{}
	}
	store.Stuck[address] |= 1 << bit
}

func stuckBit(card *virtual.Card, value string) error {
	store := card.Chip.Content()
	address, bit, err := numberAndBit("ADDRESS", value, 0, len(store.Memory)-1, 7)
	if err == nil {
		stick(store, address, bit)
	}
	return err
}

// stickInSecret makes a bit stay 1. Place 0 is the error counter, and the places from 1 on are the bytes of the code.
func stickInSecret(card *virtual.Card, place, bit int) {
	const threeWireCounter = 1021
	if twoWire, ok := card.Chip.(*chip.TwoWire); ok {
		twoWire.StuckSecurity[place] |= 1 << bit
	} else {
		stick(card.Chip.Content(), threeWireCounter+place, bit)
	}
}

func stuckCodeBit(card *virtual.Card, value string) error {
	secret, _ := card.Secret()
	place, bit, err := numberAndBit("BYTE", value, 1, len(secret.Code), 7)
	if err == nil {
		stickInSecret(card, place, bit)
	}
	return err
}

func stuckCounterBit(card *virtual.Card, value string) error {
	secret, _ := card.Secret()
	if value == "top" {
		value = strconv.Itoa(secret.MaxTries - 1)
	}
	bit, err := number("BIT", value, 0, secret.MaxTries-1)
	if err == nil {
		stickInSecret(card, 0, bit)
	}
	return err
}

func checksCounter(card *virtual.Card, _ string) error {
	codeTraits(card).ChecksCounter = true
	return nil
}

func hidesData(card *virtual.Card, _ string) error {
	codeTraits(card).HiddenFrom = 32
	return nil
}

func silentUntilCode(card *virtual.Card, _ string) error {
	card.Chip.(*chip.TwoWire).SilentUntilOpen = true
	return nil
}

func firstHeaderByte(card *virtual.Card, value string) error {
	h1, err := strconv.ParseUint(value, 16, 8)
	if err != nil {
		return fmt.Errorf("H1 must be two hex digits, such as 9C, not %q", value)
	}
	card.Chip.Content().Memory[0] = byte(h1)
	return nil
}

func page(card *virtual.Card, value string) error {
	size, err := number("BYTES", value, 1, min(256, len(eeprom(card).Memory)))
	if err == nil && size&(size-1) != 0 {
		return fmt.Errorf("a page's size must be a power of two, not %d", size)
	}
	eeprom(card).Page = size
	return err
}

const halfAddressNames = "high, low, shifts, ff or repeats"

var halfAddresses = map[string]chip.HalfAddress{
	"high": chip.HalfClearsLow, "low": chip.HalfIsLow, "shifts": chip.HalfShiftsIn, "ff": chip.HalfGivesFF, "repeats": chip.HalfRepeats,
}

func halfAddress(card *virtual.Card, value string) error {
	way, known := halfAddresses[value]
	if !known {
		return fmt.Errorf("WAY must be %s, not %q", halfAddressNames, value)
	}
	eeprom(card).HalfAddress = way
	return nil
}

func fram(card *virtual.Card, _ string) error {
	eeprom(card).StoresAtOnce = true
	return nil
}

func noDeviceByte(card *virtual.Card, _ string) error {
	eeprom(card).NoDeviceByte, eeprom(card).Page = true, 4
	return nil
}

func revisionB(card *virtual.Card, _ string) error {
	card.Chip.(*chip.AT88SC102).RevisionB = true
	return nil
}

func openC8(card *virtual.Card, _ string) error {
	card.Chip.(*chip.AT88SC102).OpenC8 = true
	return nil
}

func muteResets(card *virtual.Card, value string) (err error) {
	card.CPU.MuteResets, err = number("N", value, 0, unlimited)
	return err
}

func garbledResets(card *virtual.Card, value string) (err error) {
	card.CPU.GarbledResets, err = number("N", value, 0, unlimited)
	return err
}

func holdsIOLow(card *virtual.Card, _ string) error {
	card.CPU.HoldsIOLow = true
	return nil
}
