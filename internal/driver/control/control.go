// Package control holds the SCardControl codes that the driver serves, for the driver and the tool alike.
package control

import "strings"

const base = 0x42000000 // SCARD_CTL_CODE(0)

// Codes of PC/SC part 10, with libccid's values.
const (
	Escape        = base + 1
	Features      = base + 3400
	Properties    = base + 0x330000 + 0x12
	PINProperties = base + 0x330000 + 0x0A
	USBPath       = base + 3601
)

// Codes of ACS's drivers.
const (
	SetCardType       = base + 2060
	SetVoltage        = base + 2074
	ACSEscape         = base + 3500
	DisplayProperties = base + 0x330000 + 0x11
)

// FromWindows returns the code that one in Windows' form stands for, as remote desktops and ported programs send it.
func FromWindows(code uint32) uint32 {
	const windowsBase, functionBits = 0x310000, 0x3FFC
	if code&^functionBits != windowsBase {
		return code
	}
	return base + code&functionBits>>2
}

// The driver's own codes. All work over a direct connection.
const (
	// Describe returns Facts about the slot.
	Describe = base + 3700 + iota
	// ForceType takes a memory card type's name, for a card that does not power up without it.
	ForceType
	// StartCapture begins to record the reader's USB traffic in memory.
	StartCapture
	// EndCapture returns the recording as pcapng, with codes and processor cards' data masked.
	EndCapture
	// Observe tries the reader with the card that is in it, and returns doubt.Findings. It closes a memory card.
	// With four bytes of input, it may write that address with the value that it holds.
	Observe
)

// Facts are lines of the form key=value.
type Facts map[string]string

// Keys of Facts. Later releases may add others.
const (
	FactDriver    = "driver"
	FactVersion   = "version"
	FactUSB       = "usb"
	FactRelease   = "firmware"
	FactFamily    = "family"
	FactLevel     = "level"
	FactTransport = "transport"
	FactMaxAPDU   = "max_apdu_data"
	FactCard      = "card"    // "processor", "memory" or "none", as of the last power-up
	FactSpeed     = "speed"   // of a processor card, in bit/s
	FactProblem   = "problem" // why the last power-up failed

	// Only for a reader that needs Alcor's overlay. pcscd may not be allowed what its user is.
	FactOverlay    = "overlay" // an overlay.State
	FactOverlayDir = "overlay_dir"
)

// Line returns one fact as it is sent.
func Line(key, value string) string {
	return key + "=" + strings.ReplaceAll(value, "\n", " ") + "\n"
}

// ParseFacts reads the answer to Describe.
func ParseFacts(answer []byte) Facts {
	facts := Facts{}
	for line := range strings.Lines(string(answer)) {
		if key, value, ok := strings.Cut(strings.TrimSuffix(line, "\n"), "="); ok {
			facts[key] = value
		}
	}
	return facts
}
