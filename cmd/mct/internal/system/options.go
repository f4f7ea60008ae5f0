package system

import (
	"fmt"
	"strconv"

	"ifdmct/protocols/atr"
)

// Bits of ifdDriverOptions, in the Info.plist of libccid and of acsccid.
const (
	optionEscapes       = 0x01
	optionTwinAPDU      = 0x02
	optionBogusFirmware = 0x04
	optionVoltage       = 0x30
)

// checkPeerOptions reports options that the user has set for libccid or acsccid. They have no effect on the readers that ifd-mct takes over.
func (e *examination) checkPeerOptions() {
	if !e.Bundle.Exists() {
		return
	}
	own, _ := e.Settings() // checkInstallation reports any error
	for _, d := range e.drivers {
		if d.Ours {
			continue
		}
		lost := func(problem bool, what, remedy string) {
			e.add("other-drivers-option", problem, fmt.Sprintf("%s is set to %s, which ifd-mct does not follow", d.Name, what), remedy)
		}
		set := func(key, value string) string {
			return fmt.Sprintf("Set %s to %s in %s; then run %s", key, value, e.Bundle.Plist(), Restart)
		}
		const giveBack = "If you need that, give the reader back with `sudo mct readers remove VID:PID`"
		options, _ := strconv.ParseUint(d.List.Value("ifdDriverOptions"), 0, 32) // a missing key means no options
		if options&optionEscapes != 0 && !own.Escapes {
			lost(true, "allow vendor escapes", set("ifdMctEscapes", "yes"))
		}
		start := options & optionVoltage >> 4
		if class := []atr.Class{atr.ClassA, atr.ClassB, atr.ClassC, 0}[start]; start != 0 && class != own.Voltage {
			name := []string{"5V", "3V", "1.8V", "auto"}[start]
			lost(true, "start cards at the voltage "+name, set("ifdMctVoltage", name))
		}
		if options&optionTwinAPDU != 0 {
			lost(false, "run the PC Twin at APDU level", giveBack)
		}
		if options&optionBogusFirmware != 0 {
			lost(false, "accept readers with faulty firmware", "ifd-mct leaves such a reader to libccid, so you need do nothing")
		}
		if value := d.List.Value("ifdACR38CardVoltage"); value != "" && value != "0" {
			lost(false, "give the ACR38U's cards one voltage", "Set ifdMctVoltage, or have the program send control code 2074")
		}
		if value := d.List.Value("ifdACR38CardType"); value != "" && value != "0" {
			lost(false, "expect one card type in the ACR38U", "ifd-mct detects the card's type, so you need do nothing")
		}
	}
}
