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
		Evidence: "HID's own sample code expects 7F; working programs use FF B0 and FF 20 instead of a raw read",
	},
	{
		Name: OmnikeyNoLe00, Readers: omnikey,
		OtherWay: "The command that reads protection (FF 3A) refuses Le 00",
		Evidence: "HID's guide defines Le 00 for FF B0 only; one program uses 128",
	},
	{
		Name: OmnikeyStatus9900, Readers: omnikey,
		OtherWay: "Raw 2-wire replies end in 99 00",
		Evidence: "HID's guide prints 99 00; one user's trace shows 90 00",
	},
	{
		Name: OmnikeyNoProbe, Readers: omnikey,
		OtherWay: "Any card without a known header gets the I2C ATR, even if it does not acknowledge",
		Evidence: "HID's guide derives that ATR from line levels",
	},
	{
		Name: OmnikeyFlatReplies, Readers: []string{"omnikey3121", "st1144"},
		OtherWay: "Raw replies start with 9D, not BD",
		Evidence: "HID's sample code has 9D, and a user's trace has BD; we have only inferred which model sends which",
	},
	{
		Name: OmnikeyNestedReplies, Readers: []string{"omnikey6121"},
		OtherWay: "Raw replies start with BD, not 9D",
		Evidence: "HID's sample code has 9D, and a user's trace has BD; we have only inferred which model sends which",
	},
	{
		Name: OmnikeyOwnVerify, Readers: omnikey,
		OtherWay: "A write (FF D6) is refused unless the code was verified with FF 20, not with raw commands",
		Evidence: "The status 69 82 of FF D6 may come from the firmware's state, not the card's",
	},
	{
		Name: OmnikeySilentRefusal, Readers: omnikey,
		OtherWay: "A write (FF D6) answers 90 00 even if the card ignores it",
		Evidence: "The status 65 81 is known only from a summary of the guide",
	},

	// ACS
	{
		Name: ACSNoWriteWait, Readers: acs,
		OtherWay: "The firmware does not wait for the last I2C page's write cycle",
		Evidence: "No manual says that the firmware waits",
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
		Evidence: "The manuals do not say where such a write is split",
	},
	{
		Name: ACSCodeFiller, Readers: acs,
		OtherWay: "Reading the error counter (FF B1) never shows an SLE4442's code",
		Evidence: "The manuals call the bytes after the counter filler; one program expects the code there",
	},
	{
		Name: ACSI2CBareATR, Readers: acsCCID, Question: "acs i2c atr",
		OtherWay: "An I2C card gives the ATR 3B 00",
		Evidence: "No capture of an I2C card is known",
	},
	{
		Name: ACSI2CMute, Readers: acsCCID, Question: "acs i2c atr",
		OtherWay: "An I2C card is mute at power-on, until selecting its type (FF A4) powers it",
		Evidence: "No capture of an I2C card is known",
	},
	{
		Name: ACR38I2CTextATR, Readers: []string{"acr38"}, Question: "acs i2c atr",
		OtherWay: "An I2C card's ATR ends in \"I2C.\", not in FF FF FF FF",
		Evidence: "pcsc-tools lists both ATRs, and names no reader",
	},
	{
		Name: ACR39I2CBlankATR, Readers: []string{"acr39"}, Question: "acs i2c atr",
		OtherWay: "An I2C card's ATR ends in FF FF FF FF, not in \"I2C.\"",
		Evidence: "pcsc-tools lists both ATRs, and names no reader",
	},
	{
		Name: ACSSLEBareATR, Readers: acsCCID,
		OtherWay: "An SLE card gives the ATR 3B 00",
		Evidence: "A user's trace of 2007, with ACS's commands, shows that ATR for an SLE4428",
	},
	{
		Name: ACR39PlainReads, Readers: []string{"acr39"},
		OtherWay: "No protection bytes follow an SLE4442's data",
		Evidence: "We have only inferred that protection bytes follow, from a diagram in the manual",
	},
	{
		Name: ACR38NoEmptyPacket, Readers: []string{"acr38"},
		OtherWay: "An answer that fills its last USB packet is not followed by an empty packet",
		Evidence: "libccid commit a670c9c",
	},
	{
		Name: LegacyRefusesOptions, Readers: legacy,
		OtherWay: "Setting the options (07) and the card type (02) is refused, so only FF A4 powers a memory card",
		Evidence: "acsccid ignores the results of both instructions",
	},
	{
		Name: LegacyHeaderATR, Readers: legacy,
		OtherWay: "The reset of a memory card gives 3B 04 and its header, not 3B 00",
		Evidence: "No manual says what that reset gives",
	},
	{
		Name: ACSOpensUsedAT88, Readers: []string{"acr39"},
		OtherWay: "The right code opens an AT88SC102 that has lost a try",
		Evidence: "The Mooltipass's authors report that the right code no longer opens such a card, but the cause is not known",
	},
	{
		Name: ACSFusHigh, Readers: []string{"acr39"},
		OtherWay: "Contact C4 is high, so an AT88SC102 is at security level 1",
		Evidence: "The manual gives the level of C4 only for FF 05",
	},

	// SCM
	{
		Name: SCMModeFallsBack, Readers: scm,
		OtherWay: "The reader falls back to ISO mode when the card is pulled",
		Evidence: "The vendor's manual says that some firmware falls back",
	},
	{
		Name: SCMNackFails, Readers: scm, Question: "scm nack",
		OtherWay: "A missing I2C acknowledge makes the Escape command fail, instead of giving FF bytes",
		Evidence: "The vendor's library finds I2C cards by writing and reading back",
	},
	{
		Name: SCMOtherI2CATR, Readers: scm,
		OtherWay: "An I2C card's ATR offers T=1, and is not 3B 00",
		Evidence: "The vendor's library shows only that the ATR's second byte is not 04",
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
		Evidence: "The vendor's library sets the address with a write of no bytes",
	},
	{
		Name: SCMOtherError, Readers: scm,
		OtherWay: "A card command that fails gives CCID error FB, not FE",
		Evidence: "No error code is documented",
	},
	{
		Name: SCMOtherStatus, Readers: scm,
		OtherWay: "Answers end in 00 00, not 90 00",
		Evidence: "The vendor's library never checks those two bytes",
	},
	{
		Name: SCMNackBareStatus, Readers: scm, Question: "scm nack",
		OtherWay: "A missing I2C acknowledge comes as two status bytes with no data",
		Evidence: "Identiv's other Escapes report errors in that way",
	},
	{
		Name: SCMResetsEachCommand, Readers: scm,
		OtherWay: "An SLE card is reset before each command",
		Evidence: "The vendor's library sends a whole verification in one command",
	},
	{
		Name: SCMIgnoresOtherInfo, Readers: scm,
		OtherWay: "Of the Escapes 00 and 1E, the one that the reader lacks gets no answer instead of a refusal",
		Evidence: "The CLOUD models' manual does not list Escape 00",
	},
	{
		Name: SCMModeOnlyWhileOff, Readers: scm,
		OtherWay: "A change of mode is refused while a card is powered",
		Evidence: "No source shows the answer to a change of mode while a card is powered",
	},
	{
		Name: SCMOnlyOwnVoltage, Readers: scm,
		OtherWay: "A power-on that names a voltage is refused",
		Evidence: "These readers choose the voltage by themselves, and libccid never names a voltage to them",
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
		Evidence: "The only known listing of its endpoints gives 16 bytes for commands, and does not show the size for answers",
	},
	{
		Name: AU952xNackSilent, Readers: alcorEarly,
		OtherWay: "A missing I2C acknowledge is not reported, and reads give FF",
		Evidence: "We know how the overlay handles a missing acknowledge, but not how the built-in firmware does",
	},
	{
		Name: AU952xTextATR, Readers: alcorEarly,
		OtherWay: "The memory modes give the overlay's ATR, not 3B 00",
		Evidence: "The ATR that these readers give in a memory mode is not known",
	},
	{
		Name: AU952xOwnWrites, Readers: alcorEarly,
		OtherWay: "A 2-wire write must have length 0 and clock flag 0",
		Evidence: "The AU9525's own source sends 0 and 0; Alcor's Android library sends 1 and 1",
	},

	// Several families
	{
		Name: RefusalFails, Readers: slices.Concat(omnikey, acs, alcor, scm),
		OtherWay: "A write that an SLE card ignores is reported as an error",
		Evidence: "No source says what the firmware reports when a chip finishes at once, as it does when it ignores a write",
	},
	{
		Name: NeedsParameters, Readers: slices.Concat(omnikey, acs),
		OtherWay: "APDUs are refused until SetParameters has been sent (instruction 0B on the older ACR38U)",
		Evidence: "libccid and acsccid always send the parameters first",
	},
	{
		Name: ExactRateRequest, Readers: withRates,
		OtherWay: "GET_DATA_RATES fails unless it asks for the table's exact size",
		Evidence: "libccid commits b00292f and 80b222e, for the AU9540 and AU9560",
	},
	{
		Name: CardDeclinesOdd, Readers: processor,
		OtherWay: "Processor cards decline a PPS request for the speed factors D = 12 and D = 20",
		Evidence: "TA1 96 is the commonest value on real cards, and none offers 99",
	},
	{
		Name: EchoesParameters, Readers: sendPPS, Question: "declined pps",
		OtherWay: "SetParameters answers with the speed asked for, not the one agreed",
		Evidence: "CCID asks for the parameters in force, but libccid never checks the answer",
	},
	{
		Name: DeclinedPPSFails, Readers: sendPPS, Question: "declined pps",
		OtherWay: "SetParameters fails if the card declines the speed",
		Evidence: "The CCID specification does not cover a declined speed",
	},
	{
		Name: StaleNotices, Readers: processor,
		OtherWay: "A removal and an insertion from before the driver opened the reader are reported after the first power-on",
		Evidence: "libccid discards notices for 100 ms, and takes a notice only as a reason to ask for the slot's status",
	},
	{
		Name: SlowSupply, Readers: everyReader,
		OtherWay: "The supply takes 8 ms to fall, so a quicker power cycle leaves a card open",
		Evidence: "acsccid waits 10 ms in a cold reset",
	},

	// FTDI
	{
		Name: FTDIFaster, Readers: ftdi, Question: "ftdi ratio",
		OtherWay: "The FTDI chip makes 1.5 times as many samples per baud: 7.5 on the FT232H",
		Evidence: "pyftdi's figure of 5 samples per baud was measured on an FT4232H; sigrok and others imply more",
	},
	{
		Name: FTDITwiceAsFast, Readers: ftdi, Question: "ftdi ratio",
		OtherWay: "The FTDI chip makes twice as many samples per baud: 10 on the FT232H",
		Evidence: "pyftdi's figure of 5 samples per baud was measured on an FT4232H; sigrok and others imply more",
	},
	{
		Name: FTDILevelLost, Readers: ftdi,
		OtherWay: "A level that is written to an input pin is not kept",
		Evidence: "pyftdi sets the directions first",
	},
	{
		Name: FTXHangsOnZeros, Readers: []string{"ftdi-x"},
		OtherWay: "The FTDI chip hangs after 35 zero bytes in a row",
		Evidence: "FTDI's TN_139 and TN_141 describe the hang for revisions before D; the number 35 is one user's count",
	},
}
