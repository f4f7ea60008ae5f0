// Package catalog is the one list of known readers: their families, their
// quirks, and which of them the bundle claims.
package catalog

import (
	"fmt"
	"strconv"
	"strings"
)

// Vendors whose readers have control codes of their own.
const (
	VendorACS     = 0x072F
	VendorGemalto = 0x08E6
)

// ID is a USB vendor and product ID.
type ID struct{ Vendor, Product uint16 }

// String gives the form that lsusb prints.
func (id ID) String() string { return fmt.Sprintf("%04x:%04x", id.Vendor, id.Product) }

// ParseID reads VID:PID in hex, with or without 0x.
func ParseID(text string) (ID, error) {
	var parts [2]uint16
	vendor, product, _ := strings.Cut(strings.ToLower(text), ":")
	for i, part := range []string{vendor, product} {
		n, err := strconv.ParseUint(strings.TrimPrefix(strings.TrimSpace(part), "0x"), 16, 16)
		if err != nil {
			return ID{}, fmt.Errorf("%q is not a USB ID such as 076b:3031", text)
		}
		parts[i] = uint16(n)
	}
	return ID{parts[0], parts[1]}, nil
}

// Family says how a reader reaches memory cards.
type Family string

// The families.
const (
	Generic    Family = "ccid" // processor cards only; never sent a vendor command for memory cards
	Omnikey    Family = "omnikey"
	ACS        Family = "acs"
	ACSLegacy  Family = "acs-legacy" // not CCID
	SCM        Family = "scm"
	Alcor      Family = "alcor" // needs the vendor's firmware overlay
	AlcorEarly Family = "alcor-952x"
	FTDI       Family = "ftdi" // only by a reader.conf entry
)

// Trait is a way in which a reader departs from its descriptor.
type Trait uint16

// The traits.
const (
	NoPPS          Trait = 1 << iota // stay at the default speed and the card's first protocol
	Chains                           // carries extended APDUs although it says "short"
	ShortOnly                        // cannot carry the extended APDUs that it claims
	NoIFSD                           // breaks after S(IFS)
	RepeatPowerOn                    // a first power-on may fail
	PowerOffFirst                    // needs a power-off before each power-on
	StartsInEMV                      // refuses ISO cards until an escape
	NoEmptyPacket                    // may not end an answer of whole packets with an empty one
	ShunsTA97                        // must not be run at F=512 D=64
	WaitsInSilence                   // may send no time extension while the card works
	Unusable                         // left to libccid
)

// acsccid has the traits that ACS's own driver assumes of all its readers: it repeats a power-on (commit ca4506b),
// and waits for a command without limit (commit 66520ad).
const acsccid = RepeatPowerOn | WaitsInSilence

// Quirk is a fault of some or all firmware versions of a reader.
type Quirk struct {
	Traits  Trait
	MaxRate int // in bit/s; 0 for no limit

	FirstRelease, LastRelease uint16 // bcdDevice; both 0 for all
	Evidence                  string
}

// Reader is one entry.
type Reader struct {
	ID
	Name string
	// FormerName is what an earlier release has stored for a reader that the user added.
	FormerName string
	Family     Family
	// Claimed readers are in the bundle's list. Each is emulated and tested; the rest are opt-in.
	Claimed bool
	Quirks  []Quirk
	// Contactless lists the interfaces of a dual reader that stay with libccid.
	Contactless []int
	// OnlyMaxRates, if not empty, tells it from other products with its ID, by dwMaxDataRate. Those are left to libccid.
	OnlyMaxRates []int
}

// Find returns the entry for id, or a Generic one without a name.
func Find(id ID) Reader {
	for _, r := range Readers {
		if r.ID == id {
			return r
		}
	}
	return Reader{ID: id, Family: Generic}
}

// QuirksOf merges the quirks of one firmware version.
func (r Reader) QuirksOf(release uint16) Quirk {
	var all Quirk
	if r.Vendor == VendorACS {
		all.Traits = acsccid
	}
	for _, q := range r.Quirks {
		if q.LastRelease == 0 || (release >= q.FirstRelease && release <= q.LastRelease) {
			all.Traits |= q.Traits
			all.MaxRate = max(all.MaxRate, q.MaxRate)
		}
	}
	return all
}
