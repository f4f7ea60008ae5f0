//go:build packaging

package packaging

import (
	"fmt"
	"os"
	"testing"

	"ifdmct/internal/driver/overlay"
	"ifdmct/internal/driver/version"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
)

const settingsFile = "/etc/ifd-mct/Info.plist"

// makeChanges does what a user might: it changes a setting, adds a reader, gives one back, and stores Alcor's overlay.
func (r scratchRoot) makeChanges(overlayDir string) {
	r.t.Helper()
	r.inside(`sed -i '/ifdMctVerifyStyle/{n;s/auto/acs/}' %s; mct readers add 1234:abcd; mct readers remove 04e6:5116`, settingsFile).Want(0)
	rig.Check(r.t, os.MkdirAll(r.path(overlayDir), 0o755))
	rig.Check(r.t, virtual.WriteStandIns(r.path(overlayDir)))
}

// writeOnAlcor uses the installed driver, with the overlays in the folder that the installed settings name.
func (r scratchRoot) writeOnAlcor() rig.Outcome {
	r.t.Helper()
	return r.inside(`export IFDMCT_FIRMWARE_DIR=$(sed -n '/ifdMctFirmwareDir/{n;s/\s*<[^>]*>//gp}' %s)
		mct virtual --reader au9540 -- mct write --data CAFE --offset 32 --code FFFFFF`, settingsFile)
}

// wantWorkingWithChanges checks that this version is installed and configured, and has kept what makeChanges did.
func (r scratchRoot) wantWorkingWithChanges(driversDir string) {
	r.t.Helper()
	// The version in the user's file shows that the package's script has run.
	r.inside(`sed -n '/CFBundleShortVersionString\|ifdMctVerifyStyle/{n;p}' %s/ifd-mct.bundle/Contents/Info.plist`, driversDir).Want(0, ">"+version.Number+"<", ">acs<")
	r.inside("mct packaging serves 1234:abcd; getent group pcscd").Want(0)
	r.inside("mct packaging serves 04e6:5116").Want(1)
	r.writeOnAlcor().Want(0, "Wrote 2 bytes")
}

// wantRemovedButChanges checks that pcscd finds no trace of the bundle, and that the user's files are still there.
func (r scratchRoot) wantRemovedButChanges(overlayDir string) {
	r.t.Helper()
	if left := r.outside(`find "$ROOT/usr" -name '*mct*' ! -name systemctl`).Want(0).Stdout; left != "" {
		r.t.Errorf("the removal has left:\n%s", left)
	}
	r.inside("cat %s; test -s %s/%s", settingsFile, overlayDir, overlay.Kinds[0].File()).Want(0, "0xABCD", ">acs<")
}

func TestUpgradeFromTheDebOf0a07306(t *testing.T) {
	t.Parallel()
	old, current := release(t, "0a07306").pack("make deb"), workingTree(t).pack("make deb")
	root := newScratchRoot(t, "dash")
	dpkg := func(arguments string) {
		t.Helper()
		root.outside(`mkdir -p "$ROOT/var/lib/dpkg"; dpkg --root="$ROOT" --log=/dev/null --force-depends --refuse-downgrade ` + arguments).Want(0)
	}
	dpkg("--install " + old)
	root.wantAsked("systemctl try-restart pcscd.service")
	root.makeChanges(overlay.FormerDir)
	rig.Sh(t, "dpkg --compare-versions $(dpkg-deb --field %s Version) lt $(dpkg-deb --field %s Version)", old, current).Want(0) // or apt would not upgrade

	const restart = "deb-systemd-invoke try-restart pcscd.service"
	dpkg("--install " + current)
	root.wantAsked(restart)
	root.wantWorkingWithChanges("/usr/lib/pcsc/drivers")
	root.inside("cat %s; test -s /usr/share/zsh/vendor-completions/_mct", settingsFile).Want(0, overlay.DefaultDir)

	dpkg("--remove ifd-mct")
	root.wantAsked(restart)
	root.wantRemovedButChanges(overlay.FormerDir)
	dpkg("--purge ifd-mct")
	root.inside("test ! -e /etc/ifd-mct; test ! -e /var/lib/ifd-mct").Want(0)
}

// format is a kind of package other than Debian's. Each of its commands is followed by the package's path or name.
type format struct {
	target, driversDir       string
	install, upgrade, remove string
	describe, verify         string
	needs                    []string
}

// The scratch root has no packages to satisfy ours, so each tool is told to ignore dependencies.
const (
	rpm    = `rpm --root "$ROOT" --dbpath /var/lib/rpm --nodeps `
	pacman = `mkdir -p "$ROOT/var/lib/pacman"; pacman --root "$ROOT" --config /dev/null --noconfirm --nodeps --nodeps `
)

var formats = []format{
	{
		target: "rpm", driversDir: "/usr/lib64/pcsc/drivers",
		install: rpm + "--install", upgrade: rpm + "--upgrade", remove: rpm + "--erase",
		describe: `rpm --root "$ROOT" --dbpath /var/lib/rpm --query --requires`, needs: []string{"pcsc-lite\n", "libpcsclite.so.1()(64bit)", "libusb-1.0.so.0()(64bit)", "glibc >= 2."},
		verify: rpm + "--verify",
	},
	{
		target: "pacman", driversDir: "/usr/lib/pcsc/drivers",
		install: pacman + "--upgrade", upgrade: pacman + "--upgrade", remove: pacman + "--remove",
		describe: `pacman --root "$ROOT" --config /dev/null --query --info`, needs: []string{"pcsclite  libusb  glibc>=2."},
		verify: `pacman --root "$ROOT" --config /dev/null --query --check --check`,
	},
}

func TestInstallUpgradeAndRemoval(t *testing.T) {
	t.Parallel()
	for _, f := range formats {
		t.Run(f.target, func(t *testing.T) {
			tree, command := workingTree(t), fmt.Sprintf("make %s DRIVERSDIR=%s", f.target, f.driversDir)
			older, current := tree.pack(command+" VERSION=0.0.1"), tree.pack(command)
			root := newScratchRoot(t, "bash")
			// Neither tool fails when a package's script does.
			run := func(command, argument string) {
				t.Helper()
				root.outside(command+" "+argument).Want(0).Lacks("error", "failed", "warning")
				root.wantAsked("systemctl try-restart pcscd.service")
			}

			run(f.install, older)
			root.outside(f.describe+" ifd-mct").Want(0, f.needs...)
			root.inside("cd /usr/share; test -s zsh/site-functions/_mct; cat licenses/ifd-mct/*").Want(0, "ifd-mct authors", "github.com/spf13/cobra")
			root.writeOnAlcor().Want(3, "firmware overlay")
			root.makeChanges(overlay.DefaultDir)
			root.inside(`sed -i '/CFBundleShortVersionString/{n;s/>[0-9.]*</>0.0.1</}' %[1]s; cat %[1]s`, settingsFile).Want(0, ">0.0.1<")

			run(f.upgrade, current)
			root.wantWorkingWithChanges(f.driversDir)
			root.outside(f.verify + " ifd-mct").Want(0)
			run(f.remove, "ifd-mct")
			root.wantRemovedButChanges(overlay.DefaultDir)
			run(f.install, current)
			root.wantWorkingWithChanges(f.driversDir)
		})
	}
}

func TestBrokenSettingsAreKeptAndLeadToAReinstall(t *testing.T) {
	t.Parallel()
	root, install := newScratchRoot(t, "bash"), pacman+"--upgrade "+workingTree(t).pack("make pacman")
	root.inside("mkdir /etc/ifd-mct; echo '<key>ifdVendorID</key><string>1</string>' >%s", settingsFile).Want(0)
	root.outside(install+" 2>&1").Prints("have 1, 0 and 0 entries", "move it away")
	root.inside("cat %[1]s; rm %[1]s", settingsFile).Want(0, "<string>1</string>").Lacks("ifdMct")
	root.outside(install).Want(0)
	root.inside("mct packaging serves 04e6:5116").Want(0)
}

func TestPackageForAnotherDriversFolderSaysSo(t *testing.T) {
	t.Parallel()
	tree := workingTree(t)
	// The scratch root has this machine's pcscd.
	const warning = "pcscd looks for drivers in /usr/lib/pcsc/drivers"
	newScratchRoot(t, "bash").outside(rpm+"--install "+tree.pack("make rpm DRIVERSDIR=/usr/lib64/readers")).Want(0).Warns(warning, "DRIVERSDIR=/usr/lib/pcsc/drivers")
	newScratchRoot(t, "bash").outside(rpm + "--install " + tree.pack("make rpm")).Want(0).Lacks("pcscd looks")
}
