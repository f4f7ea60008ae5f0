package system

import (
	"fmt"

	"ifdmct/internal/driver/catalog"
	"ifdmct/internal/driver/control"
	"ifdmct/internal/driver/overlay"
)

// checkOverlay reports what keeps the driver from loading Alcor's overlay for a reader.
func (e *examination) checkOverlay(id catalog.ID) {
	own, _ := e.Settings() // checkInstallation reports any error
	state, dir := e.overlayState(id, own.FirmwareDir)
	problem := func(what, remedy string) {
		e.add("overlay", true, fmt.Sprintf("the reader %v needs Alcor's firmware overlay for memory cards, but %s. Processor cards work without it", id, what), remedy)
	}
	switch {
	case state == overlay.Unreadable:
		problem("pcscd may not read it in "+dir, fmt.Sprintf(
			"Run `sudo chmod -R a+rX %[1]s`, and check that pcscd's user may enter the folders above it. "+
				"Under SELinux, keep the overlay in /etc, and run `sudo restorecon -R %[1]s`", dir))
	case state == overlay.Missing && dir != own.FirmwareDir:
		problem(dir+" lacks it", fmt.Sprintf(
			"The settings name another folder, %s. If you have just changed them, run %s. Otherwise run `sudo mct firmware import --dir %s AlcorEMV.dll`",
			own.FirmwareDir, Restart, dir))
	case state == overlay.Missing:
		problem(dir+" lacks it", "Run `sudo mct firmware import AlcorEMV.dll`; `mct firmware import --help` says where that file comes from")
	}
}

// overlayState returns what the driver has reported about the overlay. The driver knows better than the tool, since pcscd has its
// own user, environment and SELinux rules. Only if the driver has reported nothing does overlayState look into ownDir.
func (e *examination) overlayState(id catalog.ID, ownDir string) (state overlay.State, dir string) {
	for _, r := range e.readers {
		if said := r.Facts[control.FactOverlay]; said != "" && r.Facts[control.FactUSB] == id.String() {
			return overlay.State(said), r.Facts[control.FactOverlayDir]
		}
	}
	return overlay.Check(ownDir), ownDir
}
