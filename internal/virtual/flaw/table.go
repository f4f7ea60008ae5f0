package flaw

const conjecture = "Conjecture: no bus has a checksum, and contacts get dirty"

// Table lists the flaws. docs/virtual.md has the same table, and a test checks that the two agree.
var Table = []Flaw{
	{
		Name: "wrong-bit", Value: "N[:BIT]", Cards: memoryCards, apply: wrongBit,
		Effect:   "One bit of the chip's Nth answer arrives inverted: bit number BIT, or the first",
		Evidence: conjecture,
	},
	{
		Name: "contact-opens", Value: "N", Default: "0", Cards: memoryCards, apply: contactOpens,
		Effect:   "The I/O contact breaks after N steps. With 0, the default, the card seems dead or upside down",
		Evidence: "A report on the Muscle mailing list, February 2008, of an upside-down card that was taken for an I2C card",
	},
	{
		Name: "contact-closes", Value: "N", Cards: memoryCards, apply: contactCloses,
		Effect:   "The I/O contact is broken until N steps have passed",
		Evidence: conjecture,
	},
	{
		Name: "stuck-bit", Value: "ADDRESS[:BIT]", Cards: writableCards, apply: stuckBit,
		Effect:   "One bit of the byte at ADDRESS stays 1, whatever is written",
		Evidence: "Conjecture: a cell lasts a limited number of writes",
	},
	{
		Name: "stuck-code-bit", Value: "BYTE[:BIT]", Cards: codeCards, apply: stuckCodeBit,
		Effect:   "One bit of the code stays 1. BYTE is counted from 1",
		Evidence: "Conjecture, as for stuck-bit",
	},
	{
		Name: "stuck-counter-bit", Value: "BIT", Default: "top", Cards: codeCards, apply: stuckCounterBit,
		Effect:   "One bit of the error counter stays 1. The default is its top bit, which is spent first",
		Evidence: "Conjecture: that bit is programmed twice each time a code is verified",
	},
	{
		Name: "checks-counter", Cards: codeCards, apply: checksCounter,
		Effect:   "With a stuck counter bit, the chip ignores even the right code",
		Evidence: "No datasheet says whether a real chip checks that its counter has changed",
	},
	{
		Name: "hides-data", Cards: codeCards, apply: hidesData,
		Effect:   "Until the code is verified, memory reads as FF from byte 32 on",
		Evidence: "Conjecture about later Infineon parts",
	},
	{
		Name: "silent-until-code", Cards: twoWireCodeCards, apply: silentUntilCode,
		Effect:   "Until the code is verified, the ATR and all memory read as FF",
		Evidence: "The datasheet of Belling's BL7442LV, type A",
	},
	{
		Name: "header", Value: "H1", Cards: sleCards, apply: firstHeaderByte,
		Effect:   "A new card's first byte is H1, in hex. Values such as 9C, 99, 98 or A0 name no bus",
		Evidence: "Laundry and parking cards, and a clone, in pcsc-tools' list of ATRs",
	},
	{
		Name: "page", Value: "BYTES", Default: "4", Cards: i2cCards, apply: page,
		Effect:   "The chip's page has this size, 4 by default. A longer write wraps within the page",
		Evidence: "Datasheets: Xicor's X24026 has 4 bytes, and ST's 24C04 and 14C04 have 8",
	},
	{
		Name: "half-address", Value: "WAY", Cards: wideCards, apply: halfAddress,
		Effect:   "What the chip does if it gets only one of its two address bytes: " + halfAddressNames,
		Evidence: "U-Boot's mailing list, August 2022, and OpenBMC's entity-manager. They report the symptoms; the mechanisms are our guesses",
	},
	{
		Name: "fram", Cards: i2cCards, apply: fram,
		Effect:   "Each byte is stored at once, with no page, no STOP and no write cycle",
		Evidence: "Datasheets of FRAM chips; no such card is known",
	},
	{
		Name: "no-device-byte", Cards: smallestI2CCards, apply: noDeviceByte,
		Effect:   "The first byte of a command is the address, as on the X24C01",
		Evidence: "Linux's at24 driver knows of such chips; no such card is known",
	},
	{
		Name: "revision-b", Cards: at88Cards, apply: revisionB,
		Effect:   "The chip has eight tries instead of four",
		Evidence: "Atmel's datasheet of that revision",
	},
	{
		Name: "open-c8", Cards: at88Cards, apply: openC8,
		Effect:   "The programming contact, C8, is broken, so no try is ever spent",
		Evidence: "Conjecture: cheap sockets lack that contact",
	},
	{
		Name: "mute-resets", Value: "N", Cards: processorCards, apply: muteResets,
		Effect:   "The first N resets get no answer. One power-up can use up to six resets",
		Evidence: "Issue 142 of Chrome OS's smart card connector, on an SCR3310",
	},
	{
		Name: "garbled-resets", Value: "N", Cards: processorCards, apply: garbledResets,
		Effect:   "The first N resets, after any mute ones, get an answer with a parity error",
		Evidence: "The same report as for mute-resets",
	},
	{
		Name: "holds-io-low", Cards: processorCards, apply: holdsIOLow,
		Effect:   "The card pulls I/O low while it is driven as a memory card",
		Evidence: "Conjecture: no standard says what a processor card does then",
	},
}
