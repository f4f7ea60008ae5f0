//go:build usb

package usb

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/rig"
)

// hardenedUnit is a systemd unit that confines pcscd, as pcsc-lite's own unit has done since version 2.3.2.
const hardenedUnit = `[Unit]
DefaultDependencies=no
[Service]
ExecStart=/usr/sbin/pcscd --foreground
User=nobody
Group=pcscd
RuntimeDirectory=pcscd
ProtectSystem=strict
PrivateTmp=yes
StandardOutput=null
`

// startSystemd runs the real systemd as the first process of a namespace, and returns a way to run commands there.
func startSystemd(t *testing.T) (shell func(script string) string) {
	const units = "/etc/systemd/system"
	rig.Check(t, os.WriteFile(units+"/pcscd.service", []byte(hardenedUnit), 0o644))
	rig.Check(t, os.WriteFile(units+"/usb-tests.target", []byte("[Unit]\nDefaultDependencies=no\nWants=pcscd.service\n"), 0o644))
	// An empty unit file masks this service, which would need the rest of a normal boot.
	rig.Check(t, os.WriteFile(units+"/systemd-tmpfiles-setup.service", nil, 0o644))
	systemd := exec.Command("sh", "-c", "mount --make-rprivate / && mount -t proc proc /proc && exec /lib/systemd/systemd --system --unit=usb-tests.target")
	systemd.Env = []string{"container=usb-tests", "PATH=" + os.Getenv("PATH"), "SYSTEMD_GENERATOR_PATH=/nonexistent"}
	systemd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWPID | syscall.CLONE_NEWNS | syscall.CLONE_NEWCGROUP}
	rig.Check(t, systemd.Start())
	t.Cleanup(func() {
		_ = systemd.Process.Kill() // and with it the namespace
		_ = systemd.Wait()
	})
	inside := []string{"--target", strconv.Itoa(systemd.Process.Pid), "--pid", "--mount", "env", "-u", pcsc.SocketVariable, "sh", "-ec"}
	rig.Eventually(t, "systemd", func() bool {
		return exec.Command("nsenter", append(inside, "systemctl is-active pcscd")...).Run() == nil
	})
	return func(script string) string { return run(t, "nsenter", append(inside, script)...) }
}

// testTraceInstructions follows the manual to the letter. It needs the package to be installed.
func testTraceInstructions(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(rig.Root, "docs/troubleshooting.md"))
	rig.Check(t, err)
	recipes := regexp.MustCompile("(?s)```sh\n(sudo mkdir -p /etc/systemd/system/pcscd.service.d.*?IFDMCT_TRACE=([\\w/.-]*).*?)```").FindAllStringSubmatch(string(page), -1)
	if len(recipes) != 2 {
		t.Fatalf("want the manual's two recipes, have %q", recipes)
	}
	shell := startSystemd(t)
	for _, recipe := range recipes {
		steps, path := strings.ReplaceAll(recipe[1], "sudo ", ""), recipe[2]
		shell(steps)
		reader := rig.Reader(t, "acr39")
		reader.Insert(rig.Card(t, "sle4442"))
		rig.Check(t, reader.Attach())
		t.Cleanup(func() { unplug(t, reader) })
		wantText(t, shell("for try in $(seq 60); do mct info && break; sleep 1; done"), "sle4442")
		wantText(t, shell("systemctl show pcscd -p ProtectSystem -p PrivateTmp"), "ProtectSystem=strict", "PrivateTmp=yes")
		unplug(t, reader)
		// pcscd ends by itself when it is idle, and the trace must outlast that.
		if trace := shell("systemctl stop pcscd; cat " + path); !strings.Contains(trace, string(rig.Hex("3B 04 A2 13 10 91"))) {
			t.Errorf("%s has %d bytes, and not the card's ATR", path, len(trace))
		}
	}
}
