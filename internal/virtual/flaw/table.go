package flaw

const conjecture = "Conjecture: no bus has a checksum, and contacts get dirty"

// Table lists the flaws. docs/virtual.md repeats it, and a test holds the two together.
var Table = []Flaw{
	{
		Name: "wrong-bit", Value: "N[:BIT]", Cards: memoryCards, apply: wrongBit,
		Effect:   "In the chip's Nth answer, the first bit or bit number BIT arrives inverted",
		Evidence: conjecture,
	},
	{
		Name: "contact-opens", Value: "N", Default: "0", Cards: memoryCards, apply: contactOpens,
		Effect:   "I/O is cut off after N steps. With 0, the card is dead or upside down",
		Evidence: "A report on the Muscle list, February 2008, of an upside-down card that was taken for I2C",
	},
	{
		Name: "contact-closes", Value: "N", Cards: memoryCards, apply: contactCloses,
		Effect:   "I/O is cut off until N steps have passed",
		Evidence: conjecture,
	},
	{
		Name: "stuck-bit", Value: "ADDRESS[:BIT]", Cards: writableCards, apply: stuckBit,
		Effect:   "A bit of that byte stays 1 when it is programmed",
		Evidence: "Conjecture: a cell lasts a limited number of writes",
	},
	{
		Name: "stuck-code-bit", Value: "BYTE[:BIT]", Cards: codeCards, apply: stuckCodeBit,
		Effect:   "The same in a byte of the code, counted from 1",
		Evidence: "Conjecture, as for stuck-bit",
	},
	{
		Name: "stuck-counter-bit", Value: "BIT", Default: "top", Cards: codeCards, apply: stuckCounterBit,
		Effect:   "The same in the error counter; by default in its top bit, which is spent first",
		Evidence: "Conjecture: that bit is programmed twice in every verify",
	},
	{
		Name: "checks-counter", Cards: codeCards, apply: checksCounter,
		Effect:   "With a stuck counter bit, the chip ignores even the right code",
		Evidence: "No datasheet says whether it does",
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
		Effect:   "A new card's first byte, in hex, is one that names no bus, such as 9C, 99, 98 or A0",
		Evidence: "Laundry and parking cards, and a clone, in pcsc-tools' list of ATRs",
	},
	{
		Name: "page", Value: "BYTES", Default: "4", Cards: i2cCards, apply: page,
		Effect:   "The chip's page has this size, and a longer write wraps within it",
		Evidence: "Datasheets: Xicor's X24026 has 4 bytes, and ST's 24C04 and 14C04 have 8",
	},
	{
		Name: "half-address", Value: "WAY", Cards: wideCards, apply: halfAddress,
		Effect:   "How one address byte of two is taken: " + halfAddressNames,
		Evidence: "U-Boot's list, August 2022, and OpenBMC's entity-manager. They give the symptoms; the mechanisms are modelled",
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
		Effect:   "The programming contact is cut off, so no try is ever spent",
		Evidence: "Conjecture: cheap sockets lack that contact",
	},
	{
		Name: "mute-resets", Value: "N", Cards: processorCards, apply: muteResets,
		Effect:   "The first N resets get no answer. One power-up can make up to six",
		Evidence: "Issue 142 of Chrome OS's smart card connector, on an SCR3310",
	},
	{
		Name: "garbled-resets", Value: "N", Cards: processorCards, apply: garbledResets,
		Effect:   "The first N resets, after any mute ones, get an answer with a parity error",
		Evidence: "The same report",
	},
	{
		Name: "holds-io-low", Cards: processorCards, apply: holdsIOLow,
		Effect:   "The card pulls I/O low while it is driven as a memory card",
		Evidence: "Conjecture: no standard says what it does then",
	},
}
