package catalog

var (
	chains = []Quirk{{Traits: Chains, Evidence: "libccid's quirk list: chains long messages at short APDU level"}}
	oz776  = []Quirk{{Traits: NoPPS, Evidence: "libccid's quirk list: overstates its speed, and reports one rate, 9600"}}
	emv    = []Quirk{{Traits: StartsInEMV, Evidence: "libccid's quirk list: power-on fails with BB until it leaves EMV mode"}}
	acr39  = []Quirk{{Traits: RepeatPowerOn, Evidence: "acsccid commit ca4506b"}}
)

// Readers lists every reader that we know something about.
var Readers = []Reader{
	{ID{0x076B, 0x3031}, "HID Global OMNIKEY 3x21", Omnikey, true, chains},
	{ID{0x076B, 0x6632}, "HID Global OMNIKEY 6121", Omnikey, true, chains},
	{ID{0x046A, 0x00A7}, "Cherry SmartTerminal ST-1144", Omnikey, true, chains},
	{ID{0x076B, 0x3A21}, "HID Global Aviator", Omnikey, false, chains},

	{ID{0x072F, 0x90CC}, "ACS ACR38U-CCID", ACS, true, []Quirk{{Traits: NoEmptyPacket, Evidence: "libccid commit a670c9c"}}},
	{ID{0x072F, 0xB100}, "ACS ACR39U", ACS, true, acr39},
	{ID{0x072F, 0xB101}, "ACS ACR39K", ACS, false, acr39},
	{ID{0x072F, 0xB102}, "ACS ACR39T", ACS, false, acr39},
	{ID{0x072F, 0xB103}, "ACS ACR39F", ACS, false, acr39},
	{ID{0x072F, 0x9000}, "ACS ACR38U", ACSLegacy, true, nil},

	{ID{0x058F, 0x9540}, "Alcor Micro AU9540", Alcor, true, []Quirk{
		{MaxRate: 200_000, Evidence: "libccid issues 84 and 142: exchanges fail at the higher rates of its table"},
	}},
	{ID{0x2CE3, 0x9563}, "Alcor Link AK9563", Alcor, true, []Quirk{
		{Traits: ShunsTA97, Evidence: "Alcor's Android library lowers TA1 97 to 96"},
	}},
	{ID{0x058F, 0x9520}, "Alcor Micro AU9520", AlcorEarly, true, []Quirk{
		{Traits: Unusable, LastRelease: 0x0101, Evidence: "libccid refuses firmware below 1.02, which drops time extensions"},
	}},
	{ID{0x058F, 0x9522}, "Alcor Micro AU9522", AlcorEarly, true, nil},

	{ID{0x08E6, 0x3437}, "Gemalto PC Twin Reader", Generic, true, nil},
	{ID{0x08E6, 0x4433}, "Gemalto GemPC433", Generic, true, emv}, // also QEMU's reader
	{ID{0x04E6, 0x5116}, "SCM SCR3310", Generic, true, nil},
	{ID{0x0B97, 0x7772}, "O2 Micro Oz776", Generic, true, oz776},

	{ID{0x0B97, 0x7762}, "O2 Micro Oz776", Generic, false, oz776},
	{ID{0x046A, 0x0005}, "Cherry XX33", Generic, false, emv},
	{ID{0x046A, 0x00A1}, "Cherry KC 1000 SC", Generic, false, []Quirk{
		{Traits: Chains, FirstRelease: 0x0100, LastRelease: 0x0100, Evidence: chains[0].Evidence},
	}},
	{ID{0x0BF8, 0x1024}, "Fujitsu D323", Generic, false, chains},
	{ID{0x2F7C, 0x6007}, "Diebold Nixdorf PN7362au", Generic, false, chains},
	{ID{0x0D46, 0x3010}, "Kobil SecOVID Reader III", Generic, false, []Quirk{
		{Traits: ShortOnly, Evidence: "libccid's quirk list: cannot do the extended APDUs that it claims"},
	}},
	{ID{0x0D46, 0x301D}, "Kobil IDToken", Generic, false, []Quirk{
		{Traits: PowerOffFirst, Evidence: "libccid's quirk list: needs a power-off before power-on"},
	}},
	{ID{0x0529, 0x0620}, "SafeNet eToken 5100", Generic, false, []Quirk{
		{Traits: NoIFSD, FirstRelease: 0x0012, LastRelease: 0x0013, Evidence: "Debian bug 993647: empty answers after S(IFS)"},
	}},
}
