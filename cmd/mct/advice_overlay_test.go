package main

import (
	"os"
	"path/filepath"
	"testing"

	"ifdmct/internal/driver/settings"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
)

// withFirmwareFolders runs f at an AU9540. The driver and the tool may each be set to a folder of their own.
func withFirmwareFolders(t *testing.T, drivers, tools string, f func(*testing.T, *desk)) {
	t.Setenv(settings.FirmwareDirVariable, tools)
	s := defaultSettings(t)
	s.FirmwareDir = drivers
	onModelWith(t, rig.Reader(t, "au9540"), s, f)
}

// importAsAdvised runs the import that a remedy names. It gets only as far as the check of the hash, since we do not have the vendor's file.
func (d *desk) importAsAdvised(remedy rig.Outcome) {
	rig.WriteFile(d.t, "AlcorEMV.dll", []byte("another file"))
	d.mct("%s", adviceIn(remedy, "`sudo mct (firmware [^`]*)`")).Want(2, "published hash")
}

func TestMissingOverlayLeadsToWhereItComesFrom(t *testing.T) {
	empty := t.TempDir()
	withFirmwareFolders(t, empty, empty, func(_ *testing.T, d *desk) {
		remedy := d.mct("doctor").Want(1).Prints(empty + " lacks it")
		d.mct("%s", adviceIn(remedy, "`mct (firmware [^`]*)` says where")).Want(0, "GitHub repository")
		d.importAsAdvised(remedy)
	})
}

func TestOverlayThatOnlyTheDriverLacksLeadsToItsFolder(t *testing.T) {
	withFirmwareFolders(t, t.TempDir(), folderWithOverlays(t), func(t *testing.T, d *desk) {
		remedy := d.mct("doctor").Want(1)
		d.importAsAdvised(remedy)
		rig.Check(t, virtual.WriteStandIns(adviceIn(remedy, `--dir (\S+)`)))
		d.mct("doctor").Want(0, "No problem found")
	})
}

func TestDoctorSaysThatTheDriverCannotReadTheOverlay(t *testing.T) {
	// File permissions would not stop a test that runs as root, but a link to itself does.
	closed := filepath.Join(t.TempDir(), "firmware")
	rig.Check(t, os.Symlink(closed, closed))
	withFirmwareFolders(t, closed, folderWithOverlays(t), func(_ *testing.T, d *desk) {
		d.mct("doctor").Want(1).Prints("pcscd may not read it in " + closed)
	})
}
