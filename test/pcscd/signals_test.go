//go:build pcscd

package pcscd

import (
	"bytes"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"ifdmct/internal/driver/trace"
	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual/daemon"
	"ifdmct/internal/virtual/usbip"
)

func TestTsharkDecodesATrace(t *testing.T) {
	if handedOff(t, "tshark") {
		return
	}
	inTempDir(t)
	rig.Sh(t, `for i in 1 2; do mct virtual --trace t.pcapng -- mct verify --code FFFFFF; done
		tshark -r t.pcapng 2>/dev/null | tee listing; test $(grep -c Malformed listing) = 0; test $(grep -c 'ICC Power On' listing) = 4`).
		Want(0, "USBCCID", "PC to Reader: ICC Power On", "PC to Reader: Transfer Block", "Reader to PC: Data Block")
}

func TestTsharkDecodesTheSelftestsTrace(t *testing.T) {
	if handedOff(t, "tshark") {
		return
	}
	inTempDir(t)
	for _, reader := range rig.Families {
		rig.Sh(t, "mct virtual -r %s -- mct selftest; tshark -r mct-selftest.pcapng 2>/dev/null", reader).Want(0, "GET DESCRIPTOR")
	}
}

// traced runs f with tracing on and with pcscd's debug log. It returns the trace and the log.
func traced(t *testing.T, reader string, settings []string, f func(rig.Slot)) (recorded []byte, log string) {
	path := filepath.Join(t.TempDir(), "trace.pcapng")
	d, slots := start(t, daemon.Config{Env: append(settings, "IFDMCT_TRACE="+path, "IFDMCT_TIMEOUT=1s"), Options: []string{"--debug"}}, reader)
	f(slots[0])
	d.Kill()
	return rig.ReadFile(t, path), d.Log()
}

// payloads returns the bulk data in a trace, as tshark finds it.
func payloads(t *testing.T, recorded []byte) (all [][]byte) {
	path := filepath.Join(t.TempDir(), "copy.pcapng")
	rig.WriteFile(t, path, recorded)
	for line := range strings.Lines(rig.Sh(t, "tshark -r %s --disable-protocol usbccid --disable-protocol ftdi-ft -Y usb.transfer_type==3 -T fields -e usb.capdata", path).Want(0).Stdout) {
		all = append(all, rig.Hex("%s", line))
	}
	return all
}

func TestCodesAreInNoTraceOrLog(t *testing.T) {
	rig.Parallel(t)
	for _, reader := range rig.ByDepth([]string{"omnikey3121", "ftdi"}, rig.Families, rig.Families) {
		for name, codes := range map[string][2]string{"sle4442": {"C7D9EB", "B5CDE3"}, "sle4428": {"C7D9", "B5CD"}} {
			t.Run(reader+" "+name, func(t *testing.T) {
				if handedOff(t, "tshark") {
					return
				}
				// Searching the trace for a code is not enough, because readers may send it a byte at a time, or as a waveform. So we
				// also check that two sessions which differ only in their codes leave the same data in the trace.
				var sessions [2][][]byte
				for i, code := range codes {
					recorded, log := traced(t, reader, []string{"IFDMCT_TRACE_DATA=yes"}, func(slot rig.Slot) { useCode(t, slot, name, code) })
					if strings.Contains(strings.ReplaceAll(log, " ", ""), code) || (len(code) == 6 && bytes.Contains(recorded, rig.Hex("%s", code))) {
						t.Errorf("the code %s is in the trace or the log", code)
					}
					sessions[i] = withoutNumbers(reader, payloads(t, recorded))
				}
				if len(sessions[0]) < 8 || !slices.EqualFunc(sessions[0], sessions[1], bytes.Equal) {
					t.Errorf("the traces differ:\n%X\n%X", sessions[0], sessions[1])
				}
			})
		}
	}
}

// withoutNumbers returns the distinct messages. It removes sequence numbers, status queries and all else that depends on pcscd's
// timing.
func withoutNumbers(reader string, messages [][]byte) [][]byte {
	for i, m := range messages {
		switch {
		case reader == "ftdi":
			messages[i] = slices.Compact(m)
		case reader == "acr38-legacy" && bytes.Contains(m, []byte("ACR38")), reader != "acr38-legacy" && len(m) == 10:
			messages[i] = nil
		case reader == "scr3310" && len(m) == 12 && m[0] == 0x6B: // the mode is set back if pcscd powers the card down in between
			messages[i] = nil
		case reader != "acr38-legacy" && len(m) > 10:
			m[6] = 0
		}
	}
	slices.SortFunc(messages, bytes.Compare)
	return slices.CompactFunc(messages, bytes.Equal)
}

func useCode(t *testing.T, slot rig.Slot, name, code string) {
	n, blank := len(code)/2, strings.Repeat("F", len(code))
	slot.Use(t, rig.Card(t, name), func(c pcsc.Card) {
		rig.Script(t, c, fmt.Sprintf("FF 21 00 00 %02X %s %s -> 90 00", 2*n, blank, code))
		rig.Check(t, c.Reconnect(pcsc.Shared, pcsc.T0, pcsc.Reset))
		rig.Script(t, c, fmt.Sprintf("FF 20 00 00 %02X %s -> 90 00", n, code), "FF D6 00 40 01 55 -> 90 00")
		commands := []string{"FF B1 00 00 00", "FF 70 07 6B 07 A6 05 A0 03 31 00 00 00"}
		if name == "sle4428" {
			commands = []string{"FF B0 03 F0 10", "FF B2 03 F8 01", "FF 70 07 6B 07 A6 05 A1 03 CE FE 00 00"}
		}
		for _, command := range commands {
			_, err := c.Transmit(rig.Hex("%s", command))
			rig.Check(t, err)
		}
		// Delay the answer that holds the code, so that it arrives during the next command, which is not secret.
		if slot.Model.Name != "ftdi" {
			slot.Inject(usbip.Plan{Tamper: usbip.Late, Skip: map[bool]int{true: 1}[slot.Model.Name == "au9520" && name == "sle4442"]})
			_, _ = c.Transmit(rig.Hex("FF B1 00 00 00"))
			rig.Script(t, c, "FF B0 00 40 01 -> 55 90 00")
		}
	})
}

func TestProcessorDataIsLeftOutUnlessAskedFor(t *testing.T) {
	if handedOff(t) {
		return
	}
	const data, pin = "some data of a card", "73914628"
	for _, reader := range []string{"omnikey3121", "gempc-twin", "oz776"} {
		for _, card := range []string{"t0", "t1"} {
			for setting, shown := range map[string]bool{"IFDMCT_TRACE_DATA=no": false, "IFDMCT_TRACE_DATA=yes": true} {
				recorded, _ := traced(t, reader, []string{setting}, func(slot rig.Slot) {
					slot.Use(t, rig.Card(t, card), func(c pcsc.Card) {
						rig.Check(t, rig.Echo(c, card == "t0", []byte(data)))
						rig.Script(t, c, fmt.Sprintf("00 20 00 01 08 %X -> 90 00", pin))
					})
				})
				if bytes.Contains(recorded, []byte(data)) != shown || bytes.Contains(recorded, []byte(pin[:4])) || !bytes.Contains(recorded, bytes.Repeat([]byte{trace.Mask}, 8)) {
					t.Errorf("%s, %s, %s: the wrong things are masked", reader, card, setting)
				}
			}
		}
	}
}

func TestSigrokReadsOurI2CWaveform(t *testing.T) {
	if handedOff(t, "sigrok-cli") {
		return
	}
	inTempDir(t)
	for card, chip := range map[string]string{"24c02": "generic", "24c256": "onsemi_cat24c256"} {
		rig.Sh(t, `mct virtual -r ftdi -c %s --vcd %[1]s.vcd -- sh -ec '
			mct write --type %[1]s --data 0102030405060708090A0B0C --offset 0xDC; mct read --offset 0xDC --length 12'`, card).Want(0)
		bus := rig.Sh(t, "sigrok-cli -I vcd:skip=0 -i %s.vcd -P i2c:scl=CLK:sda=IO -A i2c=start:data-write --protocol-decoder-samplenum", card).Want(0)
		if o := rig.Sh(t, "sigrok-cli -I vcd -i %s.vcd -P i2c:scl=CLK:sda=IO -A i2c=warnings", card).Want(0); o.Stdout+o.Stderr != "" {
			t.Errorf("%s:\n%.600s", card, o.Stdout+o.Stderr)
		}
		// The driver tests the address width by sending only one address byte. sigrok's decoder for a chip with two address bytes
		// cannot handle that. Those tests end before the first byte is written, so start decoding there.
		skip := "0"
		if card == "24c256" {
			beforeWrite, _, _ := strings.Cut(bus.Stdout, "Data write: 0C")
			starts := regexp.MustCompile(`(?m)^(\d+)-.*Start$`).FindAllStringSubmatch(beforeWrite, -1)
			skip = starts[len(starts)-1][1]
		}
		decode := fmt.Sprintf("sigrok-cli -I vcd:skip=%s -i %s.vcd -P i2c:scl=CLK:sda=IO,eeprom24xx:chip=%s", skip, card, chip)
		rig.Sh(t, "%s -A eeprom24xx=ops", decode).Want(0, "Page write (addr=", "DC, 4 bytes): 01 02 03 04", "DC, 12 bytes): 01 02 03 04 05 06 07 08 09 0A 0B 0C")
		if o := rig.Sh(t, "%s -A i2c=warnings,eeprom24xx=warnings", decode).Want(0); o.Stdout+o.Stderr != "" {
			t.Errorf("%s:\n%.600s", card, o.Stdout+o.Stderr)
		}
	}
}
