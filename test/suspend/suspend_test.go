//go:build usb

package suspend

import (
	"bytes"
	"fmt"
	"regexp"
	"testing"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
)

// station is a reader that is plugged into the virtual machine.
type station struct {
	*virtual.Reader
	machine *machine
	name    string // a part of what pcscd calls it
	card    *virtual.Card
}

// Transmit sends a command through the program that is connected to the station.
func (s *station) Transmit(command []byte) ([]byte, error) {
	var outcome Outcome
	rig.Check(s.machine.t, s.machine.call("Transmit", Command{Reader: s.name, APDU: command}, &outcome))
	if outcome.Error != "" {
		return nil, fmt.Errorf("%s: %s", s.name, outcome.Error)
	}
	return outcome.Answer, nil
}

// connect waits until a new program can read the station's card.
func (s *station) connect() {
	t := s.machine.t
	want := rig.OK(rig.Peek(s.Reader, s.card).Memory[0x20:0x24])
	rig.Eventually(t, "the card in "+s.name, func() bool {
		if s.machine.call("Connect", s.name, new(struct{})) != nil {
			return false
		}
		// The read may fail, if pcscd has not yet heard that the previous card has left. But it must never return wrong data.
		answer, err := s.Transmit(rig.Hex("FF B0 00 20 04"))
		if err == nil && !bytes.Equal(answer, want) {
			t.Fatalf("%s reads % X, want % X", s.name, answer, want)
		}
		return err == nil
	})
}

// swapUnseen swaps the card while the machine sleeps. The reader sends no notice, then or later.
func (s *station) swapUnseen(card *virtual.Card, keepsPower bool) {
	s.card = card
	s.Do(func() {
		s.Socket(0).Insert(&card.Card)
		s.LoseNotices()
		if !keepsPower {
			s.Parts[0].PowerLoss()
		}
	})
}

func TestSuspendWithLossOfPower(t *testing.T) {
	testSuspends(t, "qemu-xhci", false, rig.Reader(t, "au9540"), rig.Reader(t, "acr39"), rig.Reader(t, "ftdi-x"))
}

// Of QEMU's controllers only EHCI keeps its state in a suspend, and it takes only high-speed devices.
// The real CCID readers have full speed, which makes no difference to the driver.
func TestSuspendWithPowerKept(t *testing.T) {
	atHighSpeed := func(name string) *virtual.Reader {
		model := rig.Model(t, name)
		model.Layout.PacketSize, model.Layout.ControlSize = 512, 64
		reader := virtual.NewReader(model)
		reader.Descriptors.HighSpeed = true
		return reader
	}
	testSuspends(t, "usb-ehci", true, atHighSpeed("au9540"), atHighSpeed("acr39"), rig.Reader(t, "ftdi"))
}

// The Alcor reader powers cards by itself, and the ACS reader does not.
func testSuspends(t *testing.T, controller string, keepsPower bool, alcor, acs, ftdi *virtual.Reader) {
	stations := []*station{{Reader: alcor, name: "Alcor"}, {Reader: acs, name: "ACR39"}, {Reader: ftdi, name: "Card socket"}}
	m := boot(t, controller, len(stations))
	for _, s := range stations {
		s.machine, s.card = m, rig.FilledCard(t, "24c64", 1)
		s.Insert(s.card)
		m.plug(s.Reader)
	}
	for _, s := range stations {
		s.connect()
		rig.Script(t, s, "FF D6 00 20 01 5A -> 90 00") // so that the driver knows the address width
		rig.Check(t, m.call("Disconnect", s.name, new(struct{})))
	}
	// With our udev rule, a reader that has lost power comes back as a new device. This undoes the rule for the ACS reader, so that
	// the test also covers a reader that the kernel keeps as the same device.
	m.shell(`echo 1 >"$(dirname "$(grep -l 072f /sys/bus/usb/devices/*/idVendor)")/power/persist"`)

	t.Log("A card that is off is swapped for one with shorter addresses.")
	m.suspend(Sleep{KeepsPower: keepsPower}, func() {
		for _, s := range stations {
			s.swapUnseen(rig.FilledCard(t, "24c02", 2), keepsPower)
		}
	})
	for _, s := range stations {
		want := rig.Peek(s.Reader, s.card).Memory
		copy(want[0x20:], []byte{1, 2, 3, 4})
		s.connect()
		rig.Script(t, s, "FF D6 00 20 04 01 02 03 04 -> 90 00")
		if got := rig.Peek(s.Reader, s.card).Memory; !bytes.Equal(got, want) {
			t.Fatalf("%s: the new card holds % X", s.name, got)
		}
	}

	t.Log("A card that is in use is swapped, and its program sends a code as soon as it wakes.")
	var verifies []Command
	for _, s := range stations {
		s.swapInSight(rig.FilledCard(t, "sle4442", 3))
		verifies = append(verifies, Command{Reader: s.name, APDU: rig.Hex("FF 20 00 00 03 12 34 56")})
	}
	outcomes := m.suspend(Sleep{KeepsPower: keepsPower, OnWaking: verifies}, func() {
		for _, s := range stations {
			s.swapUnseen(rig.FilledCard(t, "sle4442", 4), keepsPower)
		}
	})
	for i, s := range stations {
		t.Logf("%s: the program is told: %s", s.name, outcomes[i].Error)
		s.connect()
		if counter := rig.Peek(s.Reader, s.card).Counter; outcomes[i].Error == "" || counter != 0x07 {
			t.Errorf("%s: the old card's program gets % X, and the new card's error counter is %02X", s.name, outcomes[i].Answer, counter)
		}
	}

	m.wantKindOfSuspend(keepsPower)
	pcscdsOwnLine := regexp.MustCompile(`(?m)^\d{8} \S+\.[cl]:\d+:.*\n`)
	if log := pcscdsOwnLine.ReplaceAllString(m.shell("cat "+pcscdLog), ""); log != "" {
		t.Errorf("the driver has logged:\n%s", log)
	}
}

// swapInSight changes the card as a person does, and connects to the new one.
func (s *station) swapInSight(card *virtual.Card) {
	s.Remove()
	rig.Eventually(s.machine.t, "the removal from "+s.name, func() bool { return s.machine.call("Connect", s.name, new(struct{})) != nil })
	s.card = card
	s.Insert(card)
	s.connect()
}

// wantKindOfSuspend checks that the readers really kept or lost their power, as intended. The kernel resets a device only if it
// has lost power.
func (m *machine) wantKindOfSuspend(keepsPower bool) {
	if wasReset := regexp.MustCompile(`reset \w+-speed USB device`).MatchString(m.console()); wasReset == keepsPower {
		m.t.Errorf("the kernel has reset a device: %t", wasReset)
	}
}
