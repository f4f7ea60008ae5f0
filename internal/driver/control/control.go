// Package control defines the SCardControl codes that the driver serves. Both the driver and the tool use it.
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

// FromWindows converts a control code in Windows' format to pcsc-lite's, and returns any other code unchanged. Remote
// desktops and programs ported from Windows send such codes.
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
	// Observe tests the reader's undocumented behaviour with the card that is in it, and returns doubt.Findings. It
	// leaves a memory card closed. If the input is a four-byte address, it may rewrite the byte there with the value
	// that the byte already holds.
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

	// These two are sent only for a reader that needs Alcor's overlay. The tool cannot check the files itself, because
	// pcscd may lack permissions that the tool's user has.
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
