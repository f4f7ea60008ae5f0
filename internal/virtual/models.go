package virtual

import (
	"encoding/binary"
	"time"

	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/virtual/firmware"
)

// Model is a kind of reader.
type Model struct {
	Name string

	Vendor, Product, Release uint16
	Manufacturer, Label      string
	Rebrands                 []uint16 // product IDs of readers with the very same descriptor
	Version                  string   // the firmware version, if the reader can be asked for it; the text is made up

	Class  Class
	Family firmware.Family
	Flaws  firmware.Flaws
	Layout Layout
	Doubts doubt.Set

	build func(*Reader) // set only for readers that are not CCID
}

// Class is a CCID class descriptor and the answer to GET_DATA_RATES.
type Class struct {
	Descriptor []byte
	Rates      []uint32
}

// Layout describes the USB interfaces and endpoints of a CCID reader. The zero value is the usual layout.
type Layout struct {
	Interface      byte  // the number of the CCID interface; the interfaces before it are keyboards
	Gap            bool  // the interfaces before it are missing instead
	Second         bool  // another CCID interface follows
	Contactless    Class // if set, a contactless CCID interface comes first; it never has a card
	VendorClass    bool
	Protocol       byte // bInterfaceProtocol; 1 and 2 mean ICCD
	NoBulk         bool
	NoInterrupt    bool
	DescriptorLast bool
	PacketSize     int // of the bulk endpoints; 0 for 64
	NoticeSize     int // of the interrupt endpoint; 0 for 8
	ControlSize    int // 0 for 64
}

// class holds the fields of a class descriptor in which our readers differ.
type class struct {
	version            uint16
	lastSlot, voltages byte
	clock, maxClock    uint32
	clocks             byte
	rate, maxRate      uint32
	rates              []uint32
	ifsd, synchronous  uint32
	features, message  uint32
	classByte, pin     byte
	rateCountAbsent    bool
}

func (c class) build() Class {
	le := binary.LittleEndian
	d := append(le.AppendUint16([]byte{54, 0x21}, c.version), c.lastSlot, c.voltages, 3, 0, 0, 0)
	d = append(le.AppendUint32(le.AppendUint32(d, c.clock), c.maxClock), c.clocks)
	d = append(le.AppendUint32(le.AppendUint32(d, c.rate), c.maxRate), byte(len(c.rates)))
	if c.rateCountAbsent {
		d[27] = 0
	}
	for _, field := range []uint32{c.ifsd, c.synchronous, 0, c.features, c.message} {
		d = le.AppendUint32(d, field)
	}
	return Class{Descriptor: append(d, c.classByte, c.classByte, 0, 0, c.pin, 1), Rates: c.rates}
}

func aviator(features, maxClock uint32, clocks, pin byte, rates []uint32) Class {
	return class{
		version: 0x110, voltages: 7, clock: 4800, maxClock: maxClock, clocks: clocks, rate: 10752, maxRate: 412903, rates: rates,
		ifsd: 254, synchronous: 7, features: features, message: 271, classByte: 0xFF, pin: pin,
	}.build()
}

func alcor(version uint16, lastSlot, voltages byte, features, message uint32) Class {
	return class{
		version: version, lastSlot: lastSlot, voltages: voltages, clock: 3700, maxClock: 3700, clocks: 1, rate: 9946, maxRate: 318280,
		rates: alcorRates, ifsd: 254, synchronous: 7, features: features, message: message, classByte: 0xFF,
	}.build()
}

// Models lists the virtual readers. Their class descriptors are those of the real devices.
var Models = []Model{
	{
		Name: "omnikey3121", Vendor: 0x076B, Product: 0x3031, Release: 0x106, Manufacturer: "HID Global", Label: "OMNIKEY 3x21 Smart Card Reader",
		Family: firmware.Omnikey, Class: aviator(0x407BA, 4800, 1, 0, omnikeyRates),
	},
	{
		Name: "omnikey6121", Vendor: 0x076B, Product: 0x6632, Release: 0x105, Manufacturer: "HID Global", Label: "OMNIKEY 6121 Smart Card Reader",
		Family: firmware.OmnikeyFlat, Class: aviator(0x407B8, 4800, 1, 0, omnikeyRates),
	},
	{
		Name: "st1144", Vendor: 0x046A, Product: 0x00A7, Release: 0x103, Manufacturer: "Cherry", Label: "SmartTerminal XX44",
		Family: firmware.Omnikey, Flaws: firmware.Flaws{Chains: true}, Class: aviator(0x207B8, 8000, 4, 3, cherryRates),
	},
	{
		Name: "d323", Vendor: 0x0BF8, Product: 0x1024, Release: 0x103, Manufacturer: "Fujitsu", Label: "Smartcard Reader D323",
		Family: firmware.Omnikey, Class: aviator(0x407B8, 8000, 4, 3, cherryRates),
	},
	{
		Name: "omnikey5422", Vendor: 0x076B, Product: 0x5422, Release: 0x101, Manufacturer: "HID Global", Label: "OMNIKEY 5422 Smartcard Reader",
		Family: firmware.OmnikeyFlat,
		Class: class{
			version: 0x110, voltages: 7, clock: 4800, maxClock: 8000, clocks: 4, rate: 10752, maxRate: 412903, rates: omnikeyRates,
			ifsd: 254, features: 0x407B8, message: 520, classByte: 0xFF,
		}.build(),
		Layout: Layout{Interface: 1, Gap: true, Contactless: class{
			version: 0x110, voltages: 7, clock: 4800, maxClock: 4800, rate: 12903, maxRate: 825807, ifsd: 254, features: 0x404BA, message: 520, classByte: 0xFF,
		}.build()},
	},
	{
		Name: "acr38", Vendor: 0x072F, Product: 0x90CC, Release: 0x100, Manufacturer: "ACS", Label: "ACR38U-CCID", Family: firmware.ACR38,
		Class: class{
			version: 0x100, voltages: 7, clock: 4000, maxClock: 4000, rate: 10752, maxRate: 344100, ifsd: 247, features: 0x10030, message: 271,
		}.build(),
	},
	{
		Name: "acr39", Vendor: 0x072F, Product: 0xB100, Release: 0x216, Manufacturer: "ACS", Label: "ACR39U ICC Reader", Family: firmware.ACR39,
		Class: class{
			version: 0x110, voltages: 7, clock: 4800, maxClock: 16000, rate: 12903, maxRate: 826000, ifsd: 247, features: 0x100B2, message: 271, classByte: 0xFF,
		}.build(),
	},
	{
		Name: "acr3901", Vendor: 0x072F, Product: 0xB000, Release: 0x132, Manufacturer: "ACS", Label: "ACR3901U ICC Reader", Family: firmware.ACR39,
		Class: class{
			version: 0x110, voltages: 7, clock: 4800, maxClock: 4800, rate: 12903, maxRate: 600000, ifsd: 247, features: 0x200BA, message: 271,
		}.build(),
	},
	{Name: "acr38-legacy", Vendor: 0x072F, Product: 0x9000, Release: 0x100, Manufacturer: "ACS", Label: "ACR38 USB Reader", build: buildLegacy},
	{
		Name: "au9540", Vendor: 0x058F, Product: 0x9540, Release: 0x120, Manufacturer: "Alcor Micro", Label: "EMV Smartcard Reader",
		Family: firmware.AlcorOld, Flaws: firmware.Flaws{MaxWorkingRate: 200_000, DropsCardAfter: 2300 * time.Millisecond},
		Layout: Layout{PacketSize: 16, NoticeSize: 4, ControlSize: 8}, Class: alcor(0x110, 0, 7, 0x404BE, 272),
	},
	{
		Name: "ak9563", Vendor: 0x2CE3, Product: 0x9563, Release: 0x120, Manufacturer: "Alcor Link", Label: "EMV Smartcard Reader", Family: firmware.AlcorNew,
		Class: class{
			version: 0x110, voltages: 7, clock: 4000, maxClock: 12000, clocks: 3, rate: 10753, maxRate: 688172, rates: ak9563Rates,
			ifsd: 254, synchronous: 7, features: 0x404BE, message: 272, classByte: 0xFF,
		}.build(),
	},
	{
		Name: "au9520", Vendor: 0x058F, Product: 0x9520, Release: 0x102, Manufacturer: "Alcor Micro", Label: "PCSC Smartcard Reader",
		Family: firmware.AlcorBuiltIn, Layout: Layout{PacketSize: 16, NoticeSize: 4}, Class: alcor(0x100, 0, 3, 0x204BE, 271),
	},
	{
		Name: "au9522", Vendor: 0x058F, Product: 0x9522, Release: 0x102, Manufacturer: "Alcor Micro", Label: "PCSC Smartcard Reader, two slots",
		Family: firmware.AlcorBuiltIn, Layout: Layout{PacketSize: 16, NoticeSize: 4}, Class: alcor(0x100, 1, 3, 0x204BE, 271),
	},
	{
		Name: "gempc-twin", Vendor: 0x08E6, Product: 0x3437, Release: 0x200, Manufacturer: "Gemalto", Label: "PC Twin Reader", Version: "Virtual Twin 2.00",
		Flaws: firmware.Flaws{MuteTime: 55 * time.Millisecond},
		Class: class{
			version: 0x101, voltages: 7, clock: 4800, maxClock: 4800, rate: 12903, maxRate: 825806, rates: gemPCRates, ifsd: 254, features: 0x10230, message: 271,
		}.build(),
	},
	{
		Name: "scr3310", Vendor: 0x04E6, Product: 0x5116, Release: 0x523, Manufacturer: "SCM Microsystems", Label: "SCR3310 USB Smart Card Reader",
		Family: firmware.SCM, Flaws: firmware.Flaws{PassesShortBlocks: true}, Rebrands: []uint16{0x5113, 0x5117, 0x5119, 0x511D, 0xE001},
		Class: class{
			version: 0x110, voltages: 1, clock: 4000, maxClock: 8000, rate: 10753, maxRate: 344105, ifsd: 252, features: 0x100BA, message: 271, classByte: 0xFF,
		}.build(),
	},
	{
		Name: "scr335", Vendor: 0x04E6, Product: 0x5115, Release: 0x204, Manufacturer: "SCM Microsystems", Label: "SCR335",
		Family: firmware.SCM, Rebrands: []uint16{0x5410},
		Class: class{
			version: 0x110, voltages: 7, clock: 4800, maxClock: 8000, rate: 12903, maxRate: 412903, rates: scr335Rates, rateCountAbsent: true,
			ifsd: 252, features: 0x101BA, message: 271, classByte: 0xFF,
		}.build(),
	},
	{
		Name: "utrust2700", Vendor: 0x04E6, Product: 0x5810, Release: 0x100, Manufacturer: "Identive", Label: "CLOUD 2700 R Smart Card Reader",
		Family: firmware.UTrust,
		Class: class{
			version: 0x110, voltages: 7, clock: 4800, maxClock: 16000, rate: 12903, maxRate: 600000, ifsd: 254, features: 0x404BA, message: 271, classByte: 0xFF,
		}.build(),
	},
	{
		Name: "oz776", Vendor: 0x0B97, Product: 0x7772, Release: 0x110, Manufacturer: "O2 Micro", Label: "Oz776",
		Flaws: firmware.Flaws{MaxWorkingRate: 11_000, NoPPS: true, NoEmptyPacket: true}, Layout: Layout{DescriptorLast: true},
		Class: class{
			version: 0x100, voltages: 7, clock: 4000, maxClock: 4000, rate: 9600, maxRate: 307200, rates: []uint32{9600}, rateCountAbsent: true,
			ifsd: 254, features: 0x30, message: 271,
		}.build(),
	},
	{Name: "ftdi", Vendor: 0x0403, Product: 0x6014, Release: 0x900, Manufacturer: "FTDI", Label: "FT232H card socket", build: buildFTDI},
	{Name: "ftdi-x", Vendor: 0x0403, Product: 0x6015, Release: 0x1000, Manufacturer: "FTDI", Label: "FT231X card socket", build: buildFTDI},
}
