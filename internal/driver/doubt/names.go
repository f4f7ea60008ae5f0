package doubt

// The switches. Table says what each does.
const (
	OmnikeyNackSilent    Name = "omnikey-nack-silent"
	OmnikeyNackMute      Name = "omnikey-nack-mute"
	OmnikeyNackEmpty     Name = "omnikey-nack-empty"
	OmnikeyCounter7F     Name = "omnikey-counter-7f"
	OmnikeyNoLe00        Name = "omnikey-no-le-00"
	OmnikeyStatus9900    Name = "omnikey-status-9900"
	OmnikeyNoProbe       Name = "omnikey-no-probe"
	OmnikeyFlatReplies   Name = "omnikey-flat-replies"
	OmnikeyNestedReplies Name = "omnikey-nested-replies"
	OmnikeyOwnVerify     Name = "omnikey-own-verify"
	OmnikeySilentRefusal Name = "omnikey-silent-refusal"

	ACSNoWriteWait       Name = "acs-no-write-wait"
	ACSNackFails         Name = "acs-nack-fails"
	ACSSplitsAtPages     Name = "acs-splits-at-pages"
	ACSCodeFiller        Name = "acs-code-filler"
	ACSI2CBareATR        Name = "acs-i2c-bare-atr"
	ACSI2CMute           Name = "acs-i2c-mute"
	ACR38I2CTextATR      Name = "acr38-i2c-text-atr"
	ACR39I2CBlankATR     Name = "acr39-i2c-blank-atr"
	ACSSLEBareATR        Name = "acs-sle-bare-atr"
	ACR39PlainReads      Name = "acr39-plain-reads"
	ACR38NoEmptyPacket   Name = "acr38-no-empty-packet"
	LegacyRefusesOptions Name = "legacy-refuses-options"
	LegacyHeaderATR      Name = "legacy-header-atr"

	AlcorOtherError  Name = "alcor-other-error"
	AU952xNackSilent Name = "au952x-nack-silent"
	AU952xTextATR    Name = "au952x-text-atr"
	AU952xOwnWrites  Name = "au952x-own-writes"

	RefusalFails     Name = "refusal-fails"
	NeedsParameters  Name = "needs-parameters"
	ExactRateRequest Name = "exact-rate-request"
	CardDeclinesOdd  Name = "card-declines-odd"
	EchoesParameters Name = "echoes-parameters"
	DeclinedPPSFails Name = "declined-pps-fails"
	StaleNotices     Name = "stale-notices"
	SlowSupply       Name = "slow-supply"

	FTDIFaster      Name = "ftdi-faster"
	FTDITwiceAsFast Name = "ftdi-twice-as-fast"
	FTDILevelLost   Name = "ftdi-level-lost"
	FTXHangsOnZeros Name = "ftx-hangs-on-zeros"
)
