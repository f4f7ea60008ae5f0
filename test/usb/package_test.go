//go:build usb

package usb

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"ifdmct/internal/driver/overlay"
	"ifdmct/internal/driver/settings"
	"ifdmct/internal/install/bundle"
	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/daemon"
)

func wantText(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("no %q in:\n%s", part, got)
		}
	}
}

// wantServed checks that the installed driver has one reader, and libccid another.
func wantServed(t *testing.T, config daemon.Config) {
	config.Drivers = bundle.DriversDir
	h := start(t, config)
	other := rig.Model(t, "gempc-twin")
	other.Product = 0x3438
	// Whether an unprivileged pcscd may open libccid's readers is for libccid's rule to say.
	if config.Wrapper == nil {
		theirs := h.plug(t, virtual.NewReader(other))
		wantDriver(t, theirs, false)
		theirs.RunEcho(t)
		theirs.Remove()
		theirs.AwaitCard(t, false)
		wantText(t, run(t, "mct", "readers"), "08e6:3438", "libccid")
	}

	ours := h.plug(t, rig.Reader(t, "acr38-legacy"))
	ours.Load(t, rig.Card(t, "sle4442"))
	run(t, "mct", "write", "--data", "CAFE", "--offset", "0x20", "--code", "FFFFFF")
	wantText(t, run(t, "mct", "read", "--offset", "0x20", "--length", "2", "--format", "hex"), "CA FE")
	wantText(t, run(t, "mct", "readers"), "072f:9000", "ifd-mct")
	wantText(t, run(t, "mct", "doctor"), "No problem found")
}

// wantInGroup checks, by Gemalto's product IDs, which readers our udev rule gives to the group pcscd.
func wantInGroup(t *testing.T, products map[uint16]bool) {
	for product, want := range products {
		model := rig.Model(t, "gempc-twin")
		model.Product = product
		reader := virtual.NewReader(model)
		rig.Check(t, reader.Attach())
		rig.Eventually(t, "the kernel to see the reader", func() bool { return len(attached(reader)) == 1 })
		device := attached(reader)[0]
		// libccid's rule may give any reader that group, so udev is asked which rule did.
		for _, action := range []string{"add", "change"} {
			got := regexp.MustCompile(`92-ifd-mct.rules:\d+ GROUP`).MatchString(run(t, "udevadm", "test", "--action", action, device))
			if got != want {
				t.Errorf("product %04x on %s: our rule sets its group is %t", product, action, got)
			}
		}
		unplug(t, reader)
	}
}

// allowNoNamespaces has this machine's kernel refuse every new namespace until the test ends.
func allowNoNamespaces(t *testing.T) {
	limits, _ := filepath.Glob("/proc/sys/user/max_*_namespaces")
	for _, limit := range limits {
		usual := rig.ReadFile(t, limit)
		rig.WriteFile(t, limit, []byte("0"))
		t.Cleanup(func() { rig.WriteFile(t, limit, usual) })
	}
	rig.Sh(t, "unshare --mount true").Want(1, "No space left")
}

func TestPackage(t *testing.T) {
	const settingsFile = "/etc/ifd-mct/Info.plist"
	packages, _ := filepath.Glob(rig.Built("*.deb"))
	if len(packages) != 1 {
		t.Fatalf("want one package, have %v", packages)
	}
	t.Chdir("/")
	// The machine may have the package or its settings already. Triggers would only rebuild man's index, slowly.
	dpkg := func(arguments ...string) { run(t, "dpkg", append([]string{"--no-triggers"}, arguments...)...) }
	rig.Check(t, os.RemoveAll(filepath.Dir(settingsFile)))
	dpkg("--install", packages[0])
	wantText(t, run(t, "dpkg", "--listfiles", "ifd-mct"), "/man1/mct-write.1.gz", "/bash-completion/completions/mct", "/92-ifd-mct.rules")

	t.Run("virtual", func(t *testing.T) {
		allowNoNamespaces(t)
		demo := string(rig.ReadFile(t, filepath.Join(rig.Root, "scripts", "demo.sh")))
		for _, user := range []string{"--bounding-set=-all --inh-caps=-all", "--reuid=65534 --regid=65534 --clear-groups"} {
			wantText(t, run(t, "setpriv", append(strings.Fields(user), "sh", "-c", demo, "demo", "mct")...), "< CA FE 13 37 90 00", "< 48 65 6C 6C 6F 90 00")
		}
	})
	t.Run("pytest example", func(t *testing.T) {
		allowNoNamespaces(t)
		wantText(t, run(t, "setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", "env", "HOME=/nonexistent", "mct", "virtual", "--",
			"/usr/bin/python3", "-m", "pytest", "-p", "no:cacheprovider", "/usr/share/doc/ifd-mct/examples/pytest"), "3 passed")
		run(t, "setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", "mct", "virtual", "--", "sh", "-ec", "mct slot unplug; mct slot plug; mct info")
	})
	t.Run("first-card.md", func(t *testing.T) {
		// `mct doctor` rightly notes that this machine has a second reader: QEMU's own, which TestMain has hidden.
		noteOnQEMUsReader := regexp.MustCompile(`^Note: .*\(08e6:4433\) has not been authorised.*\n.*\n`)
		slot := start(t, daemon.Config{Drivers: bundle.DriversDir}).plug(t, rig.Reader(t, "acr39"))
		slot.FollowFirstCardPage(t, "/usr/share/doc/ifd-mct/docs", noteOnQEMUsReader)
	})
	t.Run("as root", func(t *testing.T) { wantServed(t, daemon.Config{}) })
	unprivileged := func(group string) daemon.Config {
		rig.Check(t, os.Chmod(rig.RunDir, 0o777))
		wrapper := []string{"setpriv", "--reuid=65534", "--regid=" + group, "--clear-groups"}
		return daemon.Config{Wrapper: wrapper, Bundle: bundle.Installed(), Drivers: bundle.DriversDir}
	}
	t.Run("unprivileged", func(t *testing.T) { wantServed(t, unprivileged("pcscd")) })
	t.Run("outside the group", func(t *testing.T) {
		h, reader := start(t, unprivileged("65534")), rig.Reader(t, "acr38-legacy")
		rig.Check(t, reader.Attach())
		defer unplug(t, reader)
		rig.Eventually(t, "the driver's complaint", func() bool { return strings.Contains(h.Log(), "udev rule") })
		findings, _ := exec.Command("mct", "doctor").Output()
		wantText(t, string(findings), "may not open")
	})

	t.Run("overlay that pcscd may not read", func(t *testing.T) {
		rig.Check(t, os.Mkdir(overlay.DefaultDir, 0o700))
		rig.Check(t, virtual.WriteStandIns(overlay.DefaultDir))
		config := unprivileged("pcscd")
		config.Env = []string{settings.FirmwareDirVariable + "="}
		alcor := start(t, config).plug(t, rig.Reader(t, "au9540"))
		finding := rig.Sh(t, "mct doctor").Want(1).Prints("pcscd may not read it").Stdout
		rig.Sh(t, "%s", regexp.MustCompile("`sudo (chmod [^`]*)`").FindStringSubmatch(finding)[1]).Want(0)
		alcor.Load(t, rig.Card(t, "sle4442"))
		rig.Sh(t, "mct doctor; mct info").Want(0, "No problem found", "sle4442")
	})
	t.Run("library that cannot be loaded", func(t *testing.T) {
		library := bundle.Installed().Library()
		rig.Check(t, os.Rename(library, library+".whole"))
		defer func() { rig.Check(t, os.Rename(library+".whole", library)) }()
		rig.WriteFile(t, library, []byte("damaged"))
		wantDriver(t, start(t, daemon.Config{Drivers: bundle.DriversDir}).plug(t, rig.Reader(t, "omnikey3121")), false)
		rig.Sh(t, "mct doctor").Want(1).Prints("has fallen back to libccid")
	})

	t.Run("trace under systemd", testTraceInstructions)
	t.Run("udev", func(t *testing.T) { wantInGroup(t, map[uint16]bool{0x3437: true, 0x3438: false}) })

	run(t, "mct", "readers", "add", "08e6:3438")
	run(t, "mct", "readers", "remove", "04e6:5116")
	t.Run("udev, added", func(t *testing.T) { wantInGroup(t, map[uint16]bool{0x3438: true, 0x3439: false}) })
	run(t, "sed", "-i", "s|<string>auto</string>|<string>acs</string>|; /ifdMctFtdiRatio/{n;s/acs/auto/}", settingsFile)
	before := run(t, "cat", settingsFile)
	dpkg("--install", packages[0])
	t.Run("upgraded", func(t *testing.T) {
		if after := run(t, "cat", settingsFile); after != before {
			t.Errorf("the settings changed from\n%s\nto\n%s", before, after)
		}
		h, added := start(t, daemon.Config{Drivers: bundle.DriversDir}), rig.Model(t, "gempc-twin")
		added.Product = 0x3438
		wantDriver(t, h.plug(t, virtual.NewReader(added)), true)
		wantDriver(t, h.plug(t, rig.Reader(t, "scr3310")), false)
		h.plug(t, rig.Reader(t, "omnikey3121")).Use(t, rig.Card(t, "sle4442"), func(c pcsc.Card) { rig.Script(t, c, "FF 20 00 00 03 FF FF FF -> 90 07") })
	})

	dpkg("--remove", "ifd-mct")
	t.Run("removed", func(t *testing.T) {
		h := start(t, daemon.Config{Drivers: bundle.DriversDir})
		wantDriver(t, h.plug(t, rig.Reader(t, "omnikey3121")), false)
		h.WantSilence(t)
		wantText(t, run(t, "cat", settingsFile), "0x3438")
	})
	dpkg("--purge", "ifd-mct")
	if _, err := os.Stat(settingsFile); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("after a purge: %v", err)
	}
}
