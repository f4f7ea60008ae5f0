// Package build tests what `make` does on machines unlike this one.
package build

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
)

// standIns returns a folder to put on PATH. It has a shell script in place of each of the programs.
func standIns(t *testing.T, programs map[string]string) string {
	dir := t.TempDir()
	for name, script := range programs {
		rig.Check(t, os.WriteFile(filepath.Join(dir, name), []byte("#!/bin/sh\n"+script+"\n"), 0o755))
	}
	return dir
}

// need runs need.sh as a user whose machine has the given os-release, an apt-get, and none of the libraries.
func need(t *testing.T, osRelease string, groups ...string) rig.Outcome {
	dir := standIns(t, map[string]string{"pkg-config": "exit 1", "cc": "exit 1", "id": "echo 1000", "sudo": `"$@"`, "apt-get": `echo "ran apt-get $*"`})
	rig.WriteFile(t, filepath.Join(dir, "os-release"), []byte(osRelease))
	c := exec.Command(filepath.Join(rig.Root, "scripts", "need.sh"), groups...)
	c.Env = []string{"PATH=" + dir + ":" + os.Getenv("PATH"), "OS_RELEASE=" + filepath.Join(dir, "os-release")}
	return rig.Execute(t, c)
}

func TestMissingPackagesAreNamedInOneCommand(t *testing.T) {
	const (
		dnf    = "sudo dnf install glibc-devel pcsc-lite-devel libusb1-devel"
		zypper = "sudo zypper install glibc-devel pcsc-lite-devel libusb-1_0-devel"
		pacman = "sudo pacman -S --needed glibc pcsclite libusb"
	)
	for osRelease, command := range map[string]string{
		"NAME=\"Fedora Linux\"\nVERSION_ID=43\nID=fedora\n":       dnf,
		"ID=\"almalinux\"\nID_LIKE=\"rhel centos fedora\"\n":      dnf,
		"ID=\"opensuse-tumbleweed\"\nID_LIKE=\"opensuse suse\"\n": zypper,
		"ID=arch\nBUILD_ID=rolling\n":                             pacman,
		"ID=manjaro\nID_LIKE=arch":                                pacman,
	} {
		need(t, osRelease, "build").Want(1, "\n  "+command+"\n").Lacks("apt-get", "Debian")
		all := need(t, osRelease, "build", "run", "test", "lint").Want(1, "ccid").Lacks("apt-get", "Debian", "vsmartcard", "gousb")
		if strings.Count(all.Stderr, "sudo ") != 1 {
			t.Errorf("want one command, got %s", all.Stderr)
		}
	}
}

func TestDebianAndUbuntuInstallWhatIsMissing(t *testing.T) {
	for _, osRelease := range []string{"ID=debian\n", "ID=linuxmint\nID_LIKE=\"ubuntu debian\"\n"} {
		need(t, osRelease, "build").Want(0).Warns("ran apt-get install -y -qq --no-install-recommends libc6-dev libpcsclite-dev libusb-1.0-0-dev")
	}
}

func TestOtherDistributionsGetDebiansNames(t *testing.T) {
	need(t, "ID=nixos\n", "build").Want(1, "these Debian packages: libc6-dev libpcsclite-dev libusb-1.0-0-dev\n").Lacks("apt-get")
	need(t, "ID=fedora\n", "usb").Want(1, "these Debian packages:", "libftdi1-dev").Lacks("dnf")
}
