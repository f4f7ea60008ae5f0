package catalog

var (
	chains = []Quirk{{Traits: Chains, Evidence: "libccid's quirk list: chains long messages at short APDU level"}}
	oz776  = []Quirk{{Traits: NoPPS, Evidence: "libccid's quirk list: overstates its speed, and cannot switch protocols (commit 70dfb41)"}}
	emv    = []Quirk{{Traits: StartsInEMV, Evidence: "libccid's quirk list: power-on fails with BB until it leaves EMV mode"}}
)

// Readers lists every reader that we know something about. Programs and configuration files match on a reader's name,
// so each name is the one that libccid uses, or the one that acsccid uses if libccid has none.
var Readers = []Reader{
	{ID: ID{0x076B, 0x3031}, Name: "HID Global OMNIKEY 3x21 Smart Card Reader", Family: Omnikey, Claimed: true, Quirks: chains},
	{ID: ID{0x076B, 0x6632}, Name: "HID Global OMNIKEY 6121 Smart Card Reader", Family: Omnikey, Claimed: true, Quirks: chains},
	{ID: ID{0x046A, 0x00A7}, Name: "Cherry SmartTerminal XX44", Family: Omnikey, Claimed: true, Quirks: chains},
	{ID: ID{0x076B, 0x3A21}, Name: "Generic USB Smart Card Reader", FormerName: "HID Global Aviator", Family: Omnikey, Quirks: chains},
	{ID: ID{0x0BF8, 0x1024}, Name: "Fujitsu Smartcard Reader D323", FormerName: "Fujitsu D323", Family: Omnikey, Claimed: true, Quirks: chains},
	// Not claimed: pcscd would hand the contactless interface on to libccid at every plug, and pcscd 1.9.9 has been
	// seen to crash while doing that.
	{ID: ID{0x076B, 0x5422}, Name: "HID Global OMNIKEY 5422 Smartcard Reader", Family: Omnikey, Contactless: []int{0}},
	// Not claimed: this keyboard's PIN entry would be lost.
	{ID: ID{0x046A, 0x00A1}, Name: "Cherry KC 1000 SC", Family: Omnikey, Quirks: []Quirk{
		{Traits: Chains, FirstRelease: 0x0100, LastRelease: 0x0100, Evidence: chains[0].Evidence},
	}},
	// Not claimed: only their descriptors suggest that they have OMNIKEY's firmware.
	{ID: ID{0x076B, 0x5412}, Name: "HID Global OMNIKEY 5122 Smartcard Reader", Family: Omnikey, Contactless: []int{0}},
	{ID: ID{0x076B, 0x5432}, Name: "HID Global OMNIKEY 5122 Dual", Family: Omnikey, Contactless: []int{0}},
	{ID: ID{0x076B, 0x3B01}, Name: "IonIDe Smartcard Reader", Family: Omnikey},
	{ID: ID{0x046A, 0x00A2}, Name: "Cherry KC 1000 SC/DI", Family: Omnikey},
	{ID: ID{0x046A, 0x00A4}, Name: "Cherry KC 1000 SC Z", Family: Omnikey},
	{ID: ID{0x046A, 0x00A5}, Name: "Cherry KC 1000 SC/DI Z", Family: Omnikey},
	{ID: ID{0x0BF8, 0x1022}, Name: "Fujitsu Keyboard KB100 SCR", Family: Omnikey},
	{ID: ID{0x0BF8, 0x1023}, Name: "Fujitsu Keyboard KB100 SCR eSIG", Family: Omnikey},

	{
		ID: ID{0x072F, 0x90CC}, Name: "ACS ACR 38U-CCID", Family: ACS, Claimed: true,
		// The rates are from libccid's descriptor dumps. The early ACR122U has the same ID and says 250,000. The ACR100
		// and the AET65 cannot be told from an ACR38.
		OnlyMaxRates: []int{129_032, 344_100},
		Quirks:       []Quirk{{Traits: NoEmptyPacket, Evidence: "libccid commit a670c9c"}},
	},
	{ID: ID{0x072F, 0xB100}, Name: "ACS ACR39U ICC Reader", Family: ACS, Claimed: true},
	{ID: ID{0x072F, 0xB000}, Name: "ACS ACR3901U ICC Reader", Family: ACS, Claimed: true},
	// Not claimed: no descriptor of these is known, so they have no virtual reader.
	{ID: ID{0x072F, 0xB101}, Name: "ACS ACR39K ICC Reader", FormerName: "ACS ACR39K", Family: ACS},
	{ID: ID{0x072F, 0xB102}, Name: "ACS ACR39T ICC Reader", FormerName: "ACS ACR39T", Family: ACS},
	{ID: ID{0x072F, 0xB103}, Name: "ACS ACR39F ICC Reader", FormerName: "ACS ACR39F", Family: ACS},
	{ID: ID{0x072F, 0xB104}, Name: "ACS ACR39U-SAM ICC Reader", Family: ACS},
	{ID: ID{0x072F, 0xB10C}, Name: "ACS ACR39U ID1 Card Reader", Family: ACS},
	{ID: ID{0x072F, 0xB113}, Name: "ACS ACR39U-W1 Top ICC Reader", Family: ACS},
	{ID: ID{0x072F, 0xB114}, Name: "ACS ACR39U-W1 Edge ICC Reader", Family: ACS},
	{ID: ID{0x072F, 0xB116}, Name: "ACS ACR39U B116", Family: ACS},
	{ID: ID{0x072F, 0xB117}, Name: "ACS ACR39U B117", Family: ACS},
	{ID: ID{0x072F, 0x90D8}, Name: "ACS ACR3801", Family: ACS},
	// Not claimed: only a manual suggests that they have the same firmware.
	{ID: ID{0x072F, 0xB501}, Name: "ACS ACR40T ICC Reader", Family: ACS},
	{ID: ID{0x072F, 0xB506}, Name: "ACS ACR40U ICC Reader", Family: ACS},

	{ID: ID{0x072F, 0x9000}, Name: "ACS ACR38U", Family: ACSLegacy, Claimed: true},
	// Not claimed: their SAM slot would be lost.
	{ID: ID{0x072F, 0x90CF}, Name: "ACS ACR38U-SAM", Family: ACSLegacy},
	{ID: ID{0x072F, 0x90CE}, Name: "IRIS SCR21U", Family: ACSLegacy},
	{ID: ID{0x072F, 0x0101}, Name: "ACS AET65 1SAM ICC Reader", Family: ACSLegacy},

	{ID: ID{0x058F, 0x9540}, Name: "Alcor Micro AU9540", Family: Alcor, Claimed: true, Quirks: []Quirk{
		{MaxRate: 200_000, Evidence: "libccid issues 84 and 142: exchanges fail at the higher rates of its table"},
	}},
	{ID: ID{0x2CE3, 0x9563}, Name: "Alcor Link AK9563", Family: Alcor, Claimed: true, Quirks: []Quirk{
		{Traits: ShunsTA97, Evidence: "Alcor's Android library lowers TA1 97 to 96"},
	}},
	{ID: ID{0x058F, 0x9520}, Name: "Alcor Micro AU9520", Family: AlcorEarly, Claimed: true, Quirks: []Quirk{
		{Traits: Unusable, LastRelease: 0x0101, Evidence: "libccid refuses firmware below 1.02, which drops time extensions"},
	}},
	{ID: ID{0x058F, 0x9522}, Name: "Alcor Micro AU9522", Family: AlcorEarly, Claimed: true},

	{ID: ID{0x04E6, 0x5116}, Name: "SCM Microsystems Inc. SCR 3310", Family: SCM, Claimed: true},
	{ID: ID{0x04E6, 0x5113}, Name: "SCM Microsystems Inc. SCR33x USB Smart Card Reader", Family: SCM, Claimed: true},
	{ID: ID{0x04E6, 0x5115}, Name: "SCM Microsystems Inc. SCR 335", Family: SCM, Claimed: true},
	{ID: ID{0x04E6, 0x5117}, Name: "SCM Microsystems Inc. SCR3320 - Smart Card Reader", Family: SCM, Claimed: true},
	{ID: ID{0x04E6, 0x5119}, Name: "SCM Microsystems Inc. SCR3340 - ExpressCard54 Smart Card Reader", Family: SCM, Claimed: true},
	{ID: ID{0x04E6, 0x511D}, Name: "SCM Microsystems Inc. SCR 3311", Family: SCM, Claimed: true},
	{ID: ID{0x04E6, 0x5410}, Name: "SCM Microsystems Inc. SCR 355", Family: SCM, Claimed: true},
	{ID: ID{0x04E6, 0xE001}, Name: "SCM Microsystems Inc. SCR 331", Family: SCM, Claimed: true, Quirks: []Quirk{
		{Traits: Unusable, LastRelease: 0x0515, Evidence: "libccid refuses firmware below 5.16"},
	}},
	{ID: ID{0x04E6, 0x5810}, Name: "Identive CLOUD 2700 R Smart Card Reader", Family: SCM, Claimed: true},
	// Not claimed: no source says that these have the memory mode. The mode is used only if they announce it.
	{ID: ID{0x04E6, 0x5710}, Name: "Identive CLOUD 2700 F Smart Card Reader", Family: SCM},
	{ID: ID{0x04E6, 0x5814}, Name: "Identiv SCR3500 A Contact Reader", Family: SCM},
	{ID: ID{0x04E6, 0x5815}, Name: "Identiv SCR3500 B Contact Reader", Family: SCM},
	{ID: ID{0x04E6, 0x581D}, Name: "Identiv SCR3500 C Contact Reader", Family: SCM},
	// Not claimed: these have a PIN pad, or a contactless slot behind the same interface. The last two have a separate
	// contactless interface.
	{ID: ID{0x04E6, 0xE003}, Name: "SCM Microsystems Inc. SPR 532", Family: SCM},
	{ID: ID{0x046A, 0x003E}, Name: "Cherry GmbH SmartTerminal ST-2xxx", Family: SCM},
	{ID: ID{0x04E6, 0x5111}, Name: "SCM Microsystems Inc. SCR 331-DI", Family: SCM},
	{ID: ID{0x04E6, 0x5121}, Name: "SCM Microsystems Inc. SDI010 Smart Card Reader", Family: SCM},
	{ID: ID{0x04E6, 0x5720}, Name: "Identive Identive CLOUD 4500 F Dual Interface Reader", Family: SCM, Contactless: []int{1}},
	{ID: ID{0x04E6, 0x5724}, Name: "Identiv Identiv uTrust 4701 F Dual Interface Reader", Family: SCM, Contactless: []int{1}},

	{ID: ID{0x08E6, 0x3437}, Name: "Gemalto PC Twin Reader", Family: Generic, Claimed: true},
	{ID: ID{0x08E6, 0x4433}, Name: "Gemalto Gemplus USB SmartCard Reader 433-Swap", Family: Generic, Claimed: true, Quirks: emv}, // also QEMU's reader
	{ID: ID{0x0B97, 0x7772}, Name: "O2 Micro Oz776", Family: Generic, Claimed: true, Quirks: oz776},

	{ID: ID{0x0B97, 0x7762}, Name: "O2 Micro Oz776", Family: Generic, Quirks: oz776},
	{ID: ID{0x046A, 0x0005}, Name: "Cherry GmbH SmartBoard XX33", FormerName: "Cherry XX33", Family: Generic, Quirks: emv},
	{ID: ID{0x2F7C, 0x6007}, Name: "Diebold Nixdorf PN7362au", Family: Generic, Quirks: chains},
	{ID: ID{0x0D46, 0x3010}, Name: "KOBIL EMV CAP - SecOVID Reader III", FormerName: "Kobil SecOVID Reader III", Family: Generic, Quirks: []Quirk{
		{Traits: ShortOnly, Evidence: "libccid's quirk list: cannot do the extended APDUs that it claims"},
	}},
	{ID: ID{0x0D46, 0x301D}, Name: "KOBIL Systems IDToken", FormerName: "Kobil IDToken", Family: Generic, Quirks: []Quirk{
		{Traits: PowerOffFirst, Evidence: "libccid's quirk list: needs a power-off before power-on"},
	}},
	{ID: ID{0x0529, 0x0620}, Name: "SafeNet eToken 5100", Family: Generic, Quirks: []Quirk{
		{Traits: NoIFSD, FirstRelease: 0x0012, LastRelease: 0x0013, Evidence: "Debian bug 993647: empty answers after S(IFS)"},
	}},
}
