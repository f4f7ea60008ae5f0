package doubt

import "slices"

// Groups of virtual readers.
var (
	omnikey    = []string{"omnikey3121", "omnikey6121", "st1144", "omnikey5422", "d323"}
	acsCCID    = []string{"acr38", "acr39", "acr3901"}
	legacy     = []string{"acr38-legacy"}
	acs        = slices.Concat(acsCCID, legacy)
	alcorEarly = []string{"au9520", "au9522"}
	alcor      = slices.Concat([]string{"au9540", "ak9563"}, alcorEarly)
	scr        = []string{"scr3310", "scr335"}
	scm        = slices.Concat(scr, []string{"utrust2700"})
	ftdi       = []string{"ftdi", "ftdi-x"}

	processor   = slices.Concat(omnikey, acs, alcor, scm, []string{"gempc-twin", "oz776"})
	withRates   = slices.Concat(omnikey, alcor, []string{"gempc-twin"})
	sendPPS     = slices.Concat(omnikey, alcor, scm, []string{"acr39", "acr3901"})
	everyReader = slices.Concat(processor, ftdi)
)

// Table lists every doubt.
var Table = []Doubt{
	// OMNIKEY
	{
		Name: OmnikeyNackSilent, Readers: omnikey, Question: "omnikey nack",
		OtherWay: "A missing I2C acknowledge is not reported, and reads give FF",
		Evidence: "HID's guide lists no error reply to a raw I2C command; two working programs sleep 10 ms after a page",
	},
	{
		Name: OmnikeyNackMute, Readers: omnikey, Question: "omnikey nack",
		OtherWay: "A missing I2C acknowledge comes as the CCID error \"card mute\"",
		Evidence: "HID's guide lists no error reply to a raw I2C command; two working programs sleep 10 ms after a page; the guide gives error 2A another meaning",
	},
	{
		Name: OmnikeyNackEmpty, Readers: omnikey, Question: "omnikey nack",
		OtherWay: "A missing I2C acknowledge comes as success with no data",
		Evidence: "HID's guide lists no error reply to a raw I2C command; two working programs sleep 10 ms after a page",
	},
	{
		Name: OmnikeyCounter7F, Readers: omnikey,
		OtherWay: "A raw read of an SLE4428's counter drops its top bit",
		Evidence: "HID's own sample expects 7F; working programs use FF B0 and FF 20",
	},
	{
		Name: OmnikeyNoLe00, Readers: omnikey,
		OtherWay: "FF 3A refuses Le 00",
		Evidence: "HID's guide defines Le 00 for FF B0 only; one program uses 128",
	},
	{
		Name: OmnikeyStatus9900, Readers: omnikey,
		OtherWay: "Raw 2-wire replies end in 99 00",
		Evidence: "HID's guide prints that; one user's exchange shows 90 00",
	},
	{
		Name: OmnikeyNoProbe, Readers: omnikey,
		OtherWay: "Any card without a known header gets the I2C ATR, with no probe",
		Evidence: "HID's guide derives that ATR from line levels",
	},
	{
		Name: OmnikeyFlatReplies, Readers: []string{"omnikey3121", "st1144"},
		OtherWay: "Raw replies start with 9D, not BD",
		Evidence: "HID's sample has 9D and a user's exchange BD; which model sends which is inferred",
	},
	{
		Name: OmnikeyNestedReplies, Readers: []string{"omnikey6121"},
		OtherWay: "Raw replies start with BD, not 9D",
		Evidence: "HID's sample has 9D and a user's exchange BD; which model sends which is inferred",
	},
	{
		Name: OmnikeyOwnVerify, Readers: omnikey,
		OtherWay: "FF D6 wants the firmware's own FF 20 first, and ignores a raw verification",
		Evidence: "Its status 69 82 may come from the firmware's state, not the card's",
	},
	{
		Name: OmnikeySilentRefusal, Readers: omnikey,
		OtherWay: "FF D6 says 90 00 for a write that the card ignores",
		Evidence: "The status 65 81 is known only from a summary of the guide",
	},

	// ACS
	{
		Name: ACSNoWriteWait, Readers: acs,
		OtherWay: "The firmware does not wait for the last I2C page's write cycle",
		Evidence: "No manual says that it does",
	},
	{
		Name: ACSNoPageWait, Readers: acs,
		OtherWay: "The firmware does not wait between the I2C pages of a long write",
		Evidence: "The manuals let the page size be set, but do not say what is done with it",
	},
	{
		Name: ACSNackFails, Readers: acs,
		OtherWay: "A missing I2C acknowledge gives 63 00, not FF bytes and 90 00",
		Evidence: "The manuals list no failure status at all",
	},
	{
		Name: ACSSplitsAtPages, Readers: acs,
		OtherWay: "A write that starts in mid-page is split at the page's end, and does not wrap",
		Evidence: "The manuals do not say",
	},
	{
		Name: ACSCodeFiller, Readers: acs,
		OtherWay: "FF B1 never shows an SLE4442's code",
		Evidence: "The manuals call those bytes filler; one program expects the code",
	},
	{
		Name: ACSI2CBareATR, Readers: acsCCID, Question: "acs i2c atr",
		OtherWay: "An I2C card gives the ATR 3B 00",
		Evidence: "No capture of an I2C card is known",
	},
	{
		Name: ACSI2CMute, Readers: acsCCID, Question: "acs i2c atr",
		OtherWay: "An I2C card is mute at power-on, until FF A4 powers it",
		Evidence: "No capture of an I2C card is known",
	},
	{
		Name: ACR38I2CTextATR, Readers: []string{"acr38"}, Question: "acs i2c atr",
		OtherWay: "An I2C card's ATR ends in \"I2C.\", not in FF FF FF FF",
		Evidence: "pcsc-tools lists both, and names no reader",
	},
	{
		Name: ACR39I2CBlankATR, Readers: []string{"acr39"}, Question: "acs i2c atr",
		OtherWay: "An I2C card's ATR ends in FF FF FF FF, not in \"I2C.\"",
		Evidence: "pcsc-tools lists both, and names no reader",
	},
	{
		Name: ACSSLEBareATR, Readers: acsCCID,
		OtherWay: "An SLE card gives the ATR 3B 00",
		Evidence: "A user's exchange of 2007, with ACS's commands, shows it for an SLE4428",
	},
	{
		Name: ACR39PlainReads, Readers: []string{"acr39"},
		OtherWay: "No protection bytes follow an SLE4442's data",
		Evidence: "That they do is inferred from a diagram in the manual",
	},
	{
		Name: ACR38NoEmptyPacket, Readers: []string{"acr38"},
		OtherWay: "An answer that fills its last packet is not followed by an empty one",
		Evidence: "libccid commit a670c9c",
	},
	{
		Name: LegacyRefusesOptions, Readers: legacy,
		OtherWay: "Instructions 07 and 02 are refused, so only FF A4 powers a memory card",
		Evidence: "acsccid ignores their results",
	},
	{
		Name: LegacyHeaderATR, Readers: legacy,
		OtherWay: "The reset of a memory card gives 3B 04 and its header, not 3B 00",
		Evidence: "No manual says what it gives",
	},
	{
		Name: ACSOpensUsedAT88, Readers: []string{"acr39"},
		OtherWay: "The right code opens an AT88SC102 that has lost a try",
		Evidence: "The Mooltipass's authors report that it does not, for no known cause",
	},
	{
		Name: ACSFusHigh, Readers: []string{"acr39"},
		OtherWay: "Contact C4 is high, so an AT88SC102 is at security level 1",
		Evidence: "The manual gives its level only for FF 05",
	},

	// SCM
	{
		Name: SCMModeFallsBack, Readers: scm,
		OtherWay: "The reader falls back to ISO mode when the card is pulled",
		Evidence: "The vendor's manual says that some firmware does",
	},
	{
		Name: SCMNackFails, Readers: scm, Question: "scm nack",
		OtherWay: "A missing I2C acknowledge fails the Escape, and does not give FF bytes",
		Evidence: "The vendor's library finds I2C cards by writing and reading back",
	},
	{
		Name: SCMOtherI2CATR, Readers: scm,
		OtherWay: "An I2C card's ATR offers T=1, and is not 3B 00",
		Evidence: "The vendor's library shows only that its second byte is not 04",
	},
	{
		Name: SCMHidesHeader, Readers: scm,
		OtherWay: "A card with an unknown header gets the I2C ATR",
		Evidence: "No source gives the answer to such a card",
	},
	{
		Name: SCMLoses52, Readers: scm,
		OtherWay: "A read of 52 bytes gets no answer",
		Evidence: "The vendor's library avoids that size",
	},
	{
		Name: SCMRepeatedStart, Readers: scm,
		OtherWay: "No STOP follows the setting of an I2C address",
		Evidence: "The vendor's library sends it as a write of no bytes",
	},
	{
		Name: SCMOtherError, Readers: scm,
		OtherWay: "A card command that fails gives CCID error FB, not FE",
		Evidence: "No error code is documented",
	},
	{
		Name: SCMOtherStatus, Readers: scm,
		OtherWay: "Answers end in 00 00, not 90 00",
		Evidence: "The vendor's library never looks",
	},
	{
		Name: SCMNackBareStatus, Readers: scm, Question: "scm nack",
		OtherWay: "A missing I2C acknowledge comes as two status bytes with no data",
		Evidence: "Identiv's other Escapes report errors so",
	},
	{
		Name: SCMResetsEachCommand, Readers: scm,
		OtherWay: "An SLE card is reset before each command",
		Evidence: "The vendor's library sends a whole verification in one",
	},
	{
		Name: SCMIgnoresOtherInfo, Readers: scm,
		OtherWay: "Whichever of the Escapes 00 and 1E it lacks gets no answer, and no refusal",
		Evidence: "The CLOUD models' manual does not list 00",
	},
	{
		Name: SCMModeOnlyWhileOff, Readers: scm,
		OtherWay: "A change of mode is refused while a card is powered",
		Evidence: "No source shows the answer to one",
	},
	{
		Name: SCMOnlyOwnVoltage, Readers: scm,
		OtherWay: "A power-on that names a voltage is refused",
		Evidence: "These readers choose one by themselves, and libccid names none to them",
	},
	{
		Name: SCROnlyNewInfo, Readers: scr,
		OtherWay: "Escape 00 is refused, and 1E gives the reader's information",
		Evidence: "Only one model's answer is on record",
	},
	{
		Name: UTrustOldInfo, Readers: []string{"utrust2700"},
		OtherWay: "Escape 1E is refused, and 00 gives the reader's information",
		Evidence: "Its manual lists 1E, but the vendor's library sends 00",
	},

	// Alcor
	{
		Name: AlcorOtherError, Readers: alcor,
		OtherWay: "A card command that fails gives CCID error FB, not FE",
		Evidence: "How the ROM reports the overlay's result codes is not known",
	},
	{
		Name: AlcorMemoryModeWaits, Readers: alcor,
		OtherWay: "In a memory mode, a new card stays off until the host powers it",
		Evidence: "The descriptors declare activation on insertion, but say nothing of the vendor's modes",
	},
	{
		Name: AU9540WideAnswers, Readers: []string{"au9540"},
		OtherWay: "Answers come in packets of 64 bytes, not 16",
		Evidence: "The one listing of its endpoints on record has 16 for commands, and does not show the answers",
	},
	{
		Name: AU952xNackSilent, Readers: alcorEarly,
		OtherWay: "A missing I2C acknowledge is not reported, and reads give FF",
		Evidence: "Only the overlay's handling is known, not the built-in engine's",
	},
	{
		Name: AU952xTextATR, Readers: alcorEarly,
		OtherWay: "The memory modes give the overlay's ATR, not 3B 00",
		Evidence: "Their ATR is not known",
	},
	{
		Name: AU952xOwnWrites, Readers: alcorEarly,
		OtherWay: "A 2-wire write must have length 0 and clock flag 0",
		Evidence: "The AU9525's own source sends those; Alcor's Android library sends 1 and 1",
	},

	// Several families
	{
		Name: RefusalFails, Readers: slices.Concat(omnikey, acs, alcor, scm),
		OtherWay: "A write that an SLE card ignores is reported as an error",
		Evidence: "No source says what the firmware makes of a chip that is done at once",
	},
	{
		Name: NeedsParameters, Readers: slices.Concat(omnikey, acs),
		OtherWay: "No APDU passes before SetParameters, or 0B on the older ACR38U",
		Evidence: "libccid and acsccid always send it",
	},
	{
		Name: ExactRateRequest, Readers: withRates,
		OtherWay: "GET_DATA_RATES fails unless it asks for the table's exact size",
		Evidence: "libccid commits b00292f and 80b222e, for the AU9540 and AU9560",
	},
	{
		Name: CardDeclinesOdd, Readers: processor,
		OtherWay: "Processor cards decline D = 12 and D = 20",
		Evidence: "TA1 96 is the commonest value on real cards, and none offers 99",
	},
	{
		Name: EchoesParameters, Readers: sendPPS, Question: "declined pps",
		OtherWay: "SetParameters answers with the speed asked for, not the one agreed",
		Evidence: "CCID asks for the parameters in force, but libccid never looks",
	},
	{
		Name: DeclinedPPSFails, Readers: sendPPS, Question: "declined pps",
		OtherWay: "SetParameters fails if the card declines the speed",
		Evidence: "CCID does not say",
	},
	{
		Name: StaleNotices, Readers: processor,
		OtherWay: "A removal and an insertion from before the open are reported after the first power-on",
		Evidence: "libccid drains notices for 100 ms, and takes one only as a reason to ask",
	},
	{
		Name: SlowSupply, Readers: everyReader,
		OtherWay: "The supply takes 8 ms to fall, so a quicker power cycle leaves a card open",
		Evidence: "acsccid waits 10 ms in a cold reset",
	},

	// FTDI
	{
		Name: FTDIFaster, Readers: ftdi, Question: "ftdi ratio",
		OtherWay: "It makes 1.5 times as many samples per baud: 7.5 on the FT232H",
		Evidence: "pyftdi's 5 was measured on an FT4232H; sigrok and others imply more",
	},
	{
		Name: FTDITwiceAsFast, Readers: ftdi, Question: "ftdi ratio",
		OtherWay: "It makes twice as many samples per baud: 10 on the FT232H",
		Evidence: "pyftdi's 5 was measured on an FT4232H; sigrok and others imply more",
	},
	{
		Name: FTDILevelLost, Readers: ftdi,
		OtherWay: "A level that is written to an input pin is not kept",
		Evidence: "pyftdi sets the directions first",
	},
	{
		Name: FTXHangsOnZeros, Readers: []string{"ftdi-x"},
		OtherWay: "It hangs on a run of 35 zero bytes",
		Evidence: "FTDI's TN_139 and TN_141 for revisions before D, and one user's count",
	},
}
