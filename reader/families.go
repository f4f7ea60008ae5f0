package reader

import (
	"ifdmct/internal/driver/catalog"
	"ifdmct/reader/internal/acs"
	"ifdmct/reader/internal/alcor"
	"ifdmct/reader/internal/ccid"
	"ifdmct/reader/internal/frontend"
	"ifdmct/reader/internal/omnikey"
	"ifdmct/reader/internal/scm"
)

// families maps each family of CCID readers that can use memory cards to the function that adds that ability to a slot.
var families = map[catalog.Family]func(*Slot, *ccid.Slot, Config){
	catalog.Omnikey:    omnikey.Attach,
	catalog.ACS:        acs.Attach,
	catalog.SCM:        scm.Attach,
	catalog.Alcor:      alcor.Attach,
	catalog.AlcorEarly: alcor.AttachEarly,
}

func newSlot(port *ccid.Slot, family catalog.Family, config Config) Slot {
	slot := Slot{Contacts: port, Processor: port, Escape: port.Escape, FixVoltage: port.FixVoltage, PowersOnInsertion: port.PowersOnInsertion()}
	if attach := families[family]; attach != nil {
		attach(&slot, port, config)
	}
	if observer, ok := slot.Memory.(frontend.Observer); ok {
		slot.Observers = append(slot.Observers, observer)
	}
	slot.Observers = append(slot.Observers, port)
	return slot
}
