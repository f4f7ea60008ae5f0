package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"ifdmct/cmd/mct/internal/display"
	"ifdmct/cmd/mct/internal/session"
	"ifdmct/cmd/mct/internal/system"
	"ifdmct/internal/driver/catalog"
	"ifdmct/internal/driver/control"
	"ifdmct/internal/install/bundle"
	"ifdmct/internal/pcsc"
)

type readerReport struct {
	Name        string `json:"name"`
	USB         string `json:"usb,omitempty"`
	Driver      string `json:"driver"` // "none" if pcscd does not offer the reader
	Card        string `json:"card,omitempty"`
	Level       string `json:"level,omitempty"`
	MaxAPDUData int    `json:"max_apdu_data,omitempty"`
	MemoryCards string `json:"memory_cards"`
}

var memoryAbilities = map[catalog.Family]string{
	catalog.Omnikey:    "2-wire, 3-wire, I2C",
	catalog.ACS:        "2-wire, 3-wire, I2C",
	catalog.ACSLegacy:  "2-wire, 3-wire, I2C",
	catalog.SCM:        "2-wire, 3-wire, I2C, if its firmware announces them",
	catalog.Alcor:      "2-wire, 3-wire, I2C, with the firmware overlay",
	catalog.AlcorEarly: "2-wire, 3-wire; I2C up to 2 KiB, read only",
	catalog.FTDI:       "2-wire of any size, 3-wire, I2C",
}

func readersCommand(h *host) *cobra.Command {
	var o reporter
	var want string
	c := &cobra.Command{
		Use:     "readers",
		Short:   "List the readers, their drivers and what they can do",
		Example: "  mct readers\n  sudo mct readers add 076b:3a21",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			readers, err := h.pcscd.Survey(want)
			reports := listReaders(h.machine, readers, want == "")
			return errors.Join(err, o.report(reports, func(p *display.Page) {
				if len(reports) == 0 && err == nil {
					p.Linef("There is no reader. Plug one in, or run `mct doctor`.")
				}
				readersText(p, reports)
			}))
		},
	}
	o.register(h, c)
	c.Flags().StringVarP(&want, "reader", "r", "", "list only the readers whose `name` contains this text")
	c.AddCommand(claimCommand(h, true), claimCommand(h, false))
	return c
}

// listReaders describes pcscd's readers. withUnserved adds the USB readers that pcscd does not offer.
func listReaders(machine system.Machine, readers []session.Reader, withUnserved bool) []readerReport {
	reports, devices, drivers := []readerReport{}, machine.Devices(), machine.Drivers()
	served := map[system.Device]bool{}
	for _, r := range readers {
		report := readerReport{Name: r.Name, Driver: "another", Card: pick(r.HasCard(), "present", "none"), MemoryCards: "no"}
		if r.State&pcsc.Mute != 0 {
			report.Card = "mute"
		}
		if i := slices.IndexFunc(devices, func(d system.Device) bool { return d.Bus == r.Bus && d.Address == r.Address }); i >= 0 {
			served[devices[i]], report.USB = true, devices[i].ID.String()
			report.Driver = cmp.Or(system.OtherDriver(drivers, devices[i].ID), report.Driver)
		}
		if r.Ours() {
			report.Driver, report.USB, report.Level = r.Facts[control.FactDriver], r.Facts[control.FactUSB], r.Facts[control.FactLevel]
			report.MaxAPDUData, _ = strconv.Atoi(r.Facts[control.FactMaxAPDU])
			if abilities, ok := memoryAbilities[catalog.Family(r.Facts[control.FactFamily])]; ok {
				report.MemoryCards = abilities
			}
		}
		reports = append(reports, report)
	}
	for _, d := range devices {
		if withUnserved && !served[d] {
			reports = append(reports, readerReport{Name: d.Name, USB: d.ID.String(), Driver: "none", MemoryCards: "no"})
		}
	}
	return reports
}

func readersText(p *display.Page, reports []readerReport) {
	for _, r := range reports {
		p.Linef("%s", r.Name)
		if r.USB != "" {
			p.Field("  USB ID", r.USB)
		}
		if r.Driver == "none" {
			p.Field("  Driver", "none, or another program has the reader in exclusive use; run `mct doctor`")
			continue
		}
		p.Field("  Driver", r.Driver)
		p.Field("  Card", r.Card)
		p.Field("  Memory cards", r.MemoryCards)
		if r.Level == "pins" {
			p.Field("  Processor cards", "no")
		} else if r.Level != "" {
			p.Field("  Processor cards", fmt.Sprintf("at %s level, %s", r.Level, pick(r.MaxAPDUData == 0, "short APDUs only", "extended APDUs too")))
		}
	}
}

// claimCommand returns `mct readers add` if claim is true, and otherwise `mct readers remove`.
func claimCommand(h *host, claim bool) *cobra.Command {
	c := &cobra.Command{
		Use:   "remove VID:PID",
		Short: "Give a reader back to libccid",
		Long: `Take a reader off the driver's list, so that pcscd gives it to the driver that had it before, usually libccid.
VID:PID is the reader's USB ID, which ` + "`mct readers`" + ` shows. The change takes effect when pcscd restarts,
and survives upgrades.`,
		Example: "  sudo mct readers remove 08e6:3437",
		Args:    cobra.ExactArgs(1),
	}
	if claim {
		c.Use, c.Short, c.Example = "add VID:PID", "Use ifd-mct for a reader that it does not claim by default", "  sudo mct readers add 076b:3a21"
		c.Long = `Add a reader to the driver's list, so that pcscd gives it to ifd-mct. VID:PID is the reader's USB ID, which
lsusb shows. The change takes effect when pcscd restarts, and survives upgrades.

If the driver does not know which vendor's memory card commands the reader takes, only processor cards work in it.
The driver never uses a reader's PIN pad.`
	}
	c.RunE = func(_ *cobra.Command, arguments []string) error {
		id, err := catalog.ParseID(arguments[0])
		if err != nil {
			return usagef("%w. `mct readers` and lsusb show the IDs", err)
		}
		changed, err := setClaimed(h.machine, id, claim)
		if err != nil {
			return needsRoot(err)
		}
		return (&reporter{host: h}).report(nil, func(p *display.Page) {
			if changed {
				p.Linef("%v is %s the driver's list. Now run %s, and plug the reader in again.", id, pick(claim, "added to", "removed from"), system.Restart)
			} else {
				p.Linef("%v is %s the driver's list, so nothing was changed.", id, pick(claim, "already on", "not on"))
			}
		})
	}
	return c
}

func needsRoot(err error) error {
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w. Run this with sudo", err)
	}
	return err
}

func setClaimed(machine system.Machine, id catalog.ID, claim bool) (bool, error) {
	list, err := bundle.Read(machine.Bundle.Plist())
	if errors.Is(err, fs.ErrNotExist) {
		return false, fmt.Errorf("the driver is not installed: %w. Install the package, or run `sudo make install`", err)
	}
	if err != nil {
		return false, err
	}
	changed, err := bundle.SetClaimed(&list, bundle.Reader{ID: id, Name: friendlyName(machine, id)}, claim)
	if err != nil || !changed {
		return false, err
	}
	return true, bundle.Write(machine.Bundle.Plist(), list)
}

// friendlyName chooses the name under which programs see an added reader. They may have stored its present name, so the
// order of preference is libccid's name, the catalogue's, and then any other driver's.
func friendlyName(machine system.Machine, id catalog.ID) string {
	name := catalog.Find(id).Name
	for _, d := range system.Claimants(machine.Drivers(), id) {
		if d.Class || name == "" {
			name = d.Readers[slices.IndexFunc(d.Readers, func(r bundle.Reader) bool { return r.ID == id })].Name
		}
	}
	if name == "" {
		return "Smart card reader " + strings.Replace(id.String(), ":", "-", 1)
	}
	return name
}
