//go:build pcscd

package pcscd

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"ifdmct/internal/testing/rig"
)

// together runs a subtest for each name, all at once. That saves time, since each subtest has its own pcscd and mostly waits.
func together(t *testing.T, names []string, f func(t *testing.T, name string)) {
	var running sync.WaitGroup
	for _, name := range names {
		running.Go(func() { t.Run(name, func(t *testing.T) { f(t, name) }) })
	}
	running.Wait()
}

// onBench runs a shell script within `mct virtual`.
func onBench(t *testing.T, flags, script string, arguments ...any) rig.Outcome {
	t.Helper()
	return rig.Sh(t, "mct virtual %s -- sh -ec '%s'", flags, strings.ReplaceAll(fmt.Sprintf(script, arguments...), "'", `'\''`))
}

func TestSeveralReaders(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	onBench(t, "-r acr39 --tries 1 -r au9522 --card sle4428 -r acr39 -c none", `
		mct info -r '00 00'; mct info -r alcor; mct slot insert -r 3 -c 24c64-atr; mct info -r '02 00'; mct slot status -r au9522`).
		Want(0, "Tries left:         1", "sle4428, 3-wire", "24c64, I2C", "Card:               sle4428")
	rig.Sh(t, "mct virtual --card sle4428 --doubt acs-no-write-wait --reader acr39 -- mct info").Want(0, "ACR39U", "sle4428")
	rig.Sh(t, "mct virtual --card sle4428 -r acr39 -r ftdi -- true").Want(125, "put --card after the --reader")
	rig.Sh(t, "mct virtual -r acr39 --image a -r ftdi --image ./a -- true").Want(125, "cannot be in two")
	rig.Sh(t, "mct virtual %s -- true", strings.Repeat("-r au9522 ", 9)).Want(125, "18 slots")
	onBench(t, "-r acr39 -r acr39", "mct slot remove").Want(2, "several readers", "2 is acr39")
	onBench(t, "-r acr39 -r acr39", "mct slot remove -r 3").Want(2, "no virtual reader is called")
	onBench(t, "-r acr39 --image a -r ftdi -c none", `mct write --data CAFE --offset 32 --code FFFFFF
		mct slot remove -r 1; mct slot insert -r 2 --image a; mct read -r ftdi --offset 32 --length 2 -f hex`).Want(0, "CA FE")
}

func TestCardStateByFlags(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	onBench(t, "--code 010203 --tries 2 --protected 0x08-0x0B,20", "mct info; mct verify --code 010203").Want(0, "Tries left:         2", "0x08-0x0B, 0x14", "is right")
	onBench(t, "-c sle4428 --tries 0", "mct verify --code FFFF").Want(4, "blocked")
	onBench(t, "-r acr39 -c at88sc102 --tries 3", "mct info").Want(0, "Tries left:         3")
	for flags, cause := range map[string]string{
		"--code 0102": "3 bytes", "--tries 4": "0 to 3", "--protected 32": "first 32", "--protected x": "no range", "-c 24c02 --code 01": "has no code",
		"-c t1 --tries 1": "not a memory card", "-c none --code 010203": "need a card",
	} {
		rig.Sh(t, "mct virtual %s --image new -- true", flags).Want(125, cause)
	}
	rig.Sh(t, "test ! -e new; mct virtual --image new --code 010203 --protected 9 -- true; cp new.state before").Want(0)
	onBench(t, "--image new --code 040506 --protected none", "mct info; cmp new.state before").Want(0, "Protected:          none")
	onBench(t, "--image new", "mct info; mct verify --code 010203").Want(0, "0x09", "is right")
	onBench(t, "--image new --code 040506", "mct write --data 01 --offset 32 --code 040506; mct slot insert; mct verify --code 040506").Want(0, "is right")
}

func TestImageWithAHiddenCode(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	rig.Sh(t, "mct virtual -c sle4428 -- mct read -o read.bin; cp read.bin copy.bin").Want(0)
	if o := onBench(t, "-c sle4428 --image copy.bin", "mct slot status").Want(0, "Code:               0000"); !strings.Contains(o.Stderr, "add --code") {
		t.Errorf("no word of the code: %q", o.Stderr)
	}
	for _, flags := range []string{"--code FFFF", ""} {
		if o := onBench(t, "-c sle4428 --image read.bin "+flags, "mct verify --code FFFF").Want(0, "is right"); o.Stderr != "" {
			t.Errorf("with %q: %s", flags, o.Stderr)
		}
	}
}

func TestSlotOnEveryFamily(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	together(t, rig.Families, func(t *testing.T, reader string) {
		onBench(t, "-r "+reader+" --code 010203", `
			mct slot remove; mct slot remove; mct info 2>&1 | grep 'no card'
			mct slot insert; mct slot tear --after 2; mct slot status --json | grep '"tear_after": 2'
			mct write --data 01020304 --offset 32 --code 010203 2>&1 | grep 'half written'
			mct slot status --json | grep '"present": false'
			mct slot insert; mct read --offset 32 --length 4 -f hex
			for _ in 1 2 3; do
				mct slot unplug; mct info 2>&1 | grep 'no reader'
				mct slot plug; mct verify --code 010203
			done
			mct slot unplug; mct slot insert --card sle4428; mct slot plug; mct info`).Want(0, "01 02 FF FF", "sle4428, 3-wire")
	})
	rig.Sh(t, "mct slot remove").Want(3, "only within", "mct virtual")
	rig.Sh(t, "env -u PCSCLITE_CSOCK_NAME mct slot status").Want(3, "only within")
	onBench(t, "-c none", "mct slot tear --after 1").Want(3, "no card")
	onBench(t, "-c t1", "mct slot tear --after 1").Want(2, "memory card")
	onBench(t, "", "mct slot tear").Want(2, "after")
}

func TestReaderHasTheNameThatItIsGiven(t *testing.T) {
	if handedOff(t, "pcsc_scan") {
		return
	}
	inTempDir(t)
	// Without the stand-in for libudev, names go through reader.conf instead of Info.plist.
	rig.Sh(t, "cp -r '%s' fixed; rm fixed/Contents/Linux/libifdmct-udev.so", rig.Built("ifd-mct.bundle")).Want(0)
	for _, bundle := range []string{"", "fixed"} {
		t.Setenv("IFDMCT_BUNDLE", bundle)
		for _, name := range []string{"Virtual PCD", "x", "R&D &amp; #1 = 100%s [é] (a/b) 'c'", strings.Repeat("n", 121)} {
			t.Setenv("NAME", name)
			rig.Sh(t, `mct virtual --name "$NAME" -- sh -ec 'pcsc_scan -r; mct info'`).Want(0, "0: "+name+" 00 00\n", "sle4442")
		}
	}
	t.Setenv("IFDMCT_BUNDLE", "")
	onBench(t, "-r acr39 --name Left -r scr3310 --name Right -c sle4428", "pcsc_scan -r; mct slot unplug -r right; mct slot plug -r right; mct info -r right").
		Want(0, "0: Left 00 00\n1: Right 01 00\n", "sle4428")
	for name, why := range map[string]string{
		"Virtual PCD 00 00": `give only "Virtual PCD"`, strings.Repeat("n", 122): "pcscd allows only 121",
		"a<b": "none of the characters", `a"b`: "none of the characters", "a\nb": "one line", "a\xFF": "one line of text", "a ": "with a space",
	} {
		t.Setenv("NAME", name)
		rig.Sh(t, `mct virtual --name "$NAME" -- true`).Want(125, "--name", why)
	}
}

func TestUnpluggingUnderAClient(t *testing.T) {
	if handedOff(t, "python:smartcard") {
		return
	}
	inTempDir(t)
	rig.WriteFile(t, "client.py", []byte(`
import subprocess, threading
from smartcard import scard
_, context = scard.SCardEstablishContext(scard.SCARD_SCOPE_SYSTEM)
reader = scard.SCardListReaders(context, [])[1][0]
_, card, protocol = scard.SCardConnect(context, reader, scard.SCARD_SHARE_EXCLUSIVE, scard.SCARD_PROTOCOL_T0)
subprocess.check_call(["mct", "slot", "unplug"])
assert scard.SCardTransmit(card, protocol, [0, 0xB0, 0, 0, 1])[0] != scard.SCARD_S_SUCCESS
assert scard.SCardListReaders(context, [])[1] == []
threading.Timer(1, subprocess.check_call, [["mct", "slot", "plug"]]).start()
while not scard.SCardListReaders(context, [])[1]:
    assert scard.SCardGetStatusChange(context, 60000, [("\\\\?PnP?\\Notification", 0)])[0] == scard.SCARD_S_SUCCESS
print(scard.SCardListReaders(context, [])[1] == [reader])`))
	rig.Sh(t, "mct virtual -- /usr/bin/python3 client.py").Want(0, "True")
}

// pcscd learns at the same moment that the card and the reader have gone. See ifdhandler.ErrRemoved.
func TestUnpluggingWithTheCardInNeverHangsPcscd(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	rig.Sh(t, "cp -r '%s' .; cc -shared -fPIC -o ifd-mct.bundle/Contents/Linux/libifdmct-udev.so '%s/internal/virtual/daemon/udev/udev.c' '%[2]s/test/pcscd/testdata/stall.c'",
		rig.Built("ifd-mct.bundle"), rig.Root).Want(0)
	t.Setenv("IFDMCT_BUNDLE", "ifd-mct.bundle")
	onBench(t, "-r acr39 -c t1", "for i in $(seq 100); do mct slot unplug; mct slot plug; done; mct info").Want(0, "T=1")
}

func TestBenchWithoutHotplugging(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	rig.Sh(t, "cp -r '%s' .; rm ifd-mct.bundle/Contents/Linux/libifdmct-udev.so", rig.Built("ifd-mct.bundle")).Want(0)
	t.Setenv("IFDMCT_BUNDLE", "ifd-mct.bundle")
	onBench(t, "-r acr39 -r ftdi -c none", "mct slot insert -r 2 -c sle4428; mct info -r ftdi | grep sle4428; mct slot unplug -r 1").Want(3, "cannot be unplugged here")
}

func TestWaitingClientSeesEverySwap(t *testing.T) {
	if handedOff(t, "python:smartcard") {
		return
	}
	together(t, rig.Families, func(t *testing.T, reader string) {
		swaps := rig.ByDepth(10, 200, 200)
		rig.Sh(t, "mct virtual -r %s -- /usr/bin/python3 '%s/test/pcscd/testdata/swaps.py' %d", reader, rig.Root, swaps).Want(0, fmt.Sprint(swaps, " swaps seen"))
	})
}

func TestPytestExample(t *testing.T) {
	if handedOff(t, "python:smartcard", "python:pytest") {
		return
	}
	inTempDir(t)
	rig.Check(t, os.CopyFS(".", os.DirFS(filepath.Join(rig.Root, "examples", "pytest"))))
	together(t, rig.Families, func(t *testing.T, reader string) {
		rig.Sh(t, "mct virtual -r %s -- /usr/bin/python3 -B -m pytest -p no:cacheprovider", reader).Want(0, "3 passed")
	})
}

// processesWith counts the processes that have a variable in their environment.
func processesWith(variable string) (n int) {
	paths, _ := filepath.Glob("/proc/[0-9]*/environ")
	for _, path := range paths {
		if environment, _ := os.ReadFile(path); bytes.Contains(environment, []byte(variable+"\x00")) {
			n++
		}
	}
	return n
}

func TestTerminationLeavesNothing(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	// In each case, something would run for longer than the test waits, unless the signal ends it.
	rig.WriteFile(t, "pcscd", []byte("#!/bin/sh\n[ $# != 1 ] || exec echo ipcdir=/run/pcscd\ntouch \"$READY\"; exec sleep 600\n"))
	rig.Check(t, os.Chmod("pcscd", 0o755))
	cases := map[string]string{
		"starting": `PATH=$PWD:$PATH exec mct virtual -- true`,
		"waiting":  `(until ls "$TMPDIR"/*/run/bench; do sleep 0.1; done; touch "$READY") & exec mct virtual --card vpcd:0 --wait 600 -- true`,
		"running":  `exec mct virtual -- sh -c '(sleep 600 &); sh -c "sleep 600; true" & touch "$READY"; wait'`,
		"stubborn": `exec mct virtual -- sh -c 'trap "" TERM; sleep 600 & touch "$READY"; wait'`,
	}
	together(t, []string{"starting", "waiting", "running", "stubborn"}, func(t *testing.T, name string) {
		tmp, err := os.MkdirTemp("/tmp", "")
		rig.Check(t, err)
		ready := filepath.Join(t.TempDir(), "ready")
		c := exec.Command("sh", "-c", cases[name])
		c.Env = append(os.Environ(), "TMPDIR="+tmp, "READY="+ready)
		rig.Check(t, c.Start())
		rig.Eventually(t, "the moment", func() bool { _, err := os.Stat(ready); return err == nil })
		rig.Check(t, c.Process.Signal(syscall.SIGTERM))
		rig.Eventually(t, "every process to end", func() bool { return processesWith("READY="+ready) == 0 })
		_ = c.Wait() // the exit status is checked below
		if want := map[bool]int{false: 128 + 15, true: 128 + 9}[name == "stubborn"]; c.ProcessState.ExitCode() != want {
			t.Errorf("it ended with %v, want %d", c.ProcessState, want)
		}
		rig.Check(t, os.Remove(tmp)) // fails unless the folder is empty
	})
}

func TestManyBenchesAtOnce(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	var codes []string
	for i := range 20 {
		codes = append(codes, fmt.Sprintf("%06X", i))
	}
	together(t, codes, func(t *testing.T, code string) {
		onBench(t, "--code "+code+" -- mct virtual -r acr39 -c none -r ftdi -c none", "mct slot insert -r 1 --code %s; mct verify --code %[1]s", code).Want(0, "is right")
	})
}
