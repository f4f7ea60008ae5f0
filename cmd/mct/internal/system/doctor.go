package system

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"ifdmct/cmd/mct/internal/session"
	"ifdmct/internal/driver/catalog"
	"ifdmct/internal/driver/control"
)

// Finding is something that is wrong, or worth knowing.
type Finding struct {
	ID      string `json:"id"`
	Problem bool   `json:"problem"` // false for a mere note
	Message string `json:"message"`
	Remedy  string `json:"remedy"`
}

// Restart is the command that makes pcscd read the drivers' bundles again, as messages quote it.
const Restart = "`sudo systemctl restart pcscd`"

type examination struct {
	Machine
	readers  []session.Reader
	drivers  []Driver
	findings []Finding

	reportAbsent bool // whether to report a USB reader that is missing from pcscd's list
}

func (e *examination) add(id string, problem bool, message, remedy string) {
	if f := (Finding{ID: id, Problem: problem, Message: message, Remedy: remedy}); !slices.Contains(e.findings, f) {
		e.findings = append(e.findings, f)
	}
}

// Examine checks the machine. readers is pcscd's list of readers, and daemonErr says why that list could not be had.
// named is the user's --reader, if any; readers then holds only those that match it.
func (m Machine) Examine(named string, readers []session.Reader, daemonErr error) []Finding {
	e := examination{Machine: m, readers: readers, drivers: m.Drivers(), findings: []Finding{}}
	// If the user's name matches no reader, the user may mean a device that pcscd does not offer.
	e.reportAbsent = daemonErr == nil && (named == "" || len(readers) == 0)
	if known, ok := errors.AsType[session.DaemonError](daemonErr); ok {
		e.add("pcscd", true, known.Cause, known.Remedy)
	} else if daemonErr != nil {
		e.add("pcscd", true, daemonErr.Error(), "Run "+Restart)
	}
	e.checkInstallation()
	e.checkPeerOptions()
	// Report a card's problem before a missing overlay, since a card that is upside down is the likelier cause.
	for _, r := range readers {
		if problem := r.Facts[control.FactProblem]; problem != "" {
			e.add("card", true, fmt.Sprintf("%s: %s", r.Name, problem), "Check that the card is the right way up and clean. For an overwritten header, see `mct write --help`")
		}
	}
	devices := m.Devices()
	for _, d := range devices {
		e.checkDevice(d)
	}
	for _, r := range readers {
		if id, err := catalog.ParseID(r.Facts[control.FactUSB]); err == nil && r.Facts[control.FactFamily] != string(catalog.FTDI) {
			e.checkFamily(id)
		}
	}
	if len(devices) == 0 && len(readers) == 0 {
		e.add("no-reader", true, "no smart card reader is plugged in", "Plug one in, and check that lsusb lists it. To try mct without one: `mct virtual -- mct info`")
	}
	return e.findings
}

func (e *examination) checkInstallation() {
	serving := slices.ContainsFunc(e.readers, session.Reader.Ours)
	if !e.Bundle.Exists() {
		e.add("bundle", !serving, fmt.Sprintf("the driver is not installed: there is no %s", e.Bundle.Library()),
			"Install the package, or run `sudo make install`; then run "+Restart)
	}
	for _, d := range e.drivers {
		if d.Err != nil {
			e.add("plist", true, fmt.Sprintf("the driver %s is broken: %v", d.Name, d.Err), "Correct "+d.Dir.Plist()+", or install that driver again")
		}
	}
	if _, err := e.Settings(); err != nil {
		e.add("settings", true, err.Error(), "Correct the setting in "+e.Bundle.Plist()+" or in its environment variable; then run "+Restart)
	}
}

func (e *examination) checkDevice(d Device) {
	label := fmt.Sprintf("%s (%v)", d.Name, d.ID)
	if d.Blocked {
		e.add("blocked", false, label+" has not been authorised by the kernel, so no driver can see it", "If you mean to use it, allow it in USBGuard or whichever program blocks it")
		return
	}
	claimants := Claimants(e.drivers, d.ID)
	claimed := slices.ContainsFunc(claimants, func(d Driver) bool { return d.Ours })
	for _, rival := range claimants {
		if claimed && !rival.Ours && !rival.Class {
			remedy := fmt.Sprintf("Move %s out of the drivers directory (renaming it is not enough)", rival.Dir)
			if rival.Name == "acsccid" {
				remedy = "Remove acsccid's package (on Debian and Ubuntu: `sudo apt remove libacsccid1`)"
			}
			e.add("competing-driver", true, fmt.Sprintf("%s also claims %s, so pcscd may use either driver", rival.Name, label), remedy+"; then run "+Restart)
		}
	}
	if !claimed && e.Bundle.Exists() && catalog.Find(d.ID).Family != catalog.Generic {
		// This is a problem only if the driver claims the reader by default. Any other reader could lose a PIN pad or a slot if it is added.
		e.add("not-claimed", catalog.Find(d.ID).Claimed, label+" may be able to use memory cards, but is left to another driver", fmt.Sprintf("Run `sudo mct readers add %v`", d.ID))
	}
	switch reader, offered := e.readerOf(d); {
	case e.DaemonLockedOut(d):
		e.add("permissions", true, fmt.Sprintf("pcscd's user may not open %s, which is %s", e.Node(d), label),
			"Install ifd-mct's udev rule (the package and `make install` do), check that pcscd is in the group pcscd, and plug the reader in again")
	case !claimed || reader.Ours():
	case offered:
		e.add("not-served", true, fmt.Sprintf("ifd-mct lists %s, but it has fallen back to %s", label, cmp.Or(OtherDriver(e.drivers, d.ID), "another driver")),
			"Run "+Restart+". If the reader falls back again, either pcscd cannot load ifd-mct, or ifd-mct has refused the reader. `journalctl -u pcscd` shows the cause")
	case e.reportAbsent:
		e.add("not-served", true, "ifd-mct lists "+label+", but is not serving it", "Close programs that hold the reader, then run "+Restart+". If that fails, `journalctl -u pcscd` shows the cause")
	}
	e.checkFamily(d.ID)
}

// readerOf finds a device among pcscd's readers: by its USB bus and address, or by its USB ID if our driver has not reported those.
func (e *examination) readerOf(d Device) (reader session.Reader, offered bool) {
	for _, r := range e.readers {
		if (r.Bus == d.Bus && r.Address == d.Address) || (r.Bus == 0 && r.Facts[control.FactUSB] == d.ID.String()) {
			return r, true
		}
	}
	return session.Reader{}, false
}

func (e *examination) checkFamily(id catalog.ID) {
	switch catalog.Find(id).Family {
	case catalog.Generic:
		e.add("no-memory-cards", false, fmt.Sprintf("no memory card commands are known for the reader %v, so only processor cards work in it", id),
			"For memory cards, use an OMNIKEY 3121, an ACS ACR38 or ACR39, an SCM SCR3310, or an Alcor AU9540")
	case catalog.Alcor:
		e.checkOverlay(id)
	default:
	}
}
