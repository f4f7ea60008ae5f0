//go:build pcscd

package pcscd

import (
	"strings"
	"testing"

	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/testing/rig"
)

func TestVirtual(t *testing.T) {
	if handedOff(t, "scriptor") {
		return
	}
	inTempDir(t)
	if o := rig.Sh(t, "mkdir tmp; TMPDIR=$PWD/tmp mct virtual -- sh -c 'echo hello; exit 42'").Want(42); o.Stdout != "hello\n" {
		t.Errorf("standard output %q", o.Stdout)
	}
	rig.Sh(t, "TMPDIR=$PWD/tmp mct virtual -- sh -c 'kill $PPID; exec sleep 60'").Want(128 + 15)
	rig.Sh(t, "rmdir tmp; mct virtual -- no-such-command").Want(127)
	rig.Sh(t, "mct virtual --reader nothing -- true").Want(125, "choose from")
	rig.Sh(t, "head -c 257 /dev/zero >big; mct virtual --image big -- true").Want(125, "larger than the 256 bytes")
	rig.Sh(t, "mct virtual -c t0 --atr '3B 80 80 01 01' -r gempc-twin -- sh -c 'echo 80 EE 00 00 01 07 | scriptor'").Want(0, "T=1", "07 90 00")
	rig.Sh(t, "mct virtual -c t0 --atr 3b:80:0e:8e -- mct info").Want(0, "T=14")
	rig.Sh(t, "mct virtual -c t1 --descriptor %X -- mct readers", rig.Model(t, "oz776").Class.Descriptor).Want(0, "character level")

	rig.Sh(t, `mct virtual --image card.bin -- sh -ec 'mct change-code --code FFFFFF --new-code 010203
		mct protect --offset 9 --length 1 --permanent --code 010203; mct verify --code 000000 || test $? = 4'
		mct virtual --image card.bin -r acr38 -- sh -ec 'mct info; mct verify --code 010203'`).Want(0, "Tries left:         2", "0x09", "The code is right")
}

func TestAPullOnAVirtualReaderGivesOnlyOurMessage(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	for _, reader := range rig.Families {
		o := rig.Sh(t, `mct virtual --reader %s -- sh -c 'mct slot tear --after 3; mct write --text Grace --code FFFFFF'`, reader).Want(3, "taken out")
		if !strings.HasPrefix(o.Stderr, "mct: ") || strings.Count(o.Stderr, "\n") != 1 {
			t.Errorf("on %s, standard error has more than our message:\n%s", reader, o.Stderr)
		}
	}
}

func TestVirtualShowsTheLogOfAFault(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	rig.Sh(t, "mct virtual --card mute -- mct info").Want(3, "ifd-mct: reader 076b:3031: the card does not answer", "Error powering up card")
	// The fifo's reading end is closed at once, so that standard error is a broken pipe from the start.
	rig.Sh(t, "mkfifo log; exec 3<>log 4>log 3<&-; mct virtual --card mute -- sh -c 'mct info 2>&1' 2>&4").Want(3).Prints("right way up")
}

func TestVirtualPutsTheToolOnThePath(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	rig.Sh(t, "echo 'mct info' | PATH=/usr/bin:/bin '%s' virtual -- sh", rig.Built("mct")).Want(0, "sle4442")
}

func TestAPDULogOfABench(t *testing.T) {
	if handedOff(t, "scriptor") {
		return
	}
	inTempDir(t)
	onBench(t, "--apdu-log log -r acr39 --code 123456 --image card.bin -r gempc-twin -c t1 --name Second", `
		mct change-code -r acr39 --code 123456 --new-code 654321; mct read -r acr39 -o copy.bin
		echo 00 20 00 01 03 12 34 56 | scriptor -r 'Second 01 00' >/dev/null; cd /; tail -n 2 "$OLDPWD/log"`).
		Want(0, "[01 00] > 00 20 00 01 03 ** ** **\n", "[01 00] < 90 00\n")
	onBench(t, "--apdu-log log", "echo FF B0 00 00 02 | scriptor").Want(0)
	rig.Sh(t, "cat log; grep -c format log").Want(0, "[00 00] < A2 13 10 91 ", "[00 00] < A2 13 90 00\n1\n").Lacks("12 34 56", "65 43 21")
}

func TestBenchDoesNotStartWithoutItsRecording(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	for file, why := range map[string]string{
		"missing/log": "no such file", ".": "is a directory", "/dev/stderr": "not a regular file", "-": "takes a file",
	} {
		for _, flag := range []string{"--trace", "--apdu-log"} {
			rig.Sh(t, "mct virtual %s %s -- echo it ran", flag, file).Want(125, flag, why).Lacks("it ran")
		}
	}
	// As on a full disk, the file can be opened but nothing can be written to it.
	rig.Sh(t, "ulimit -f 0; mct virtual --apdu-log log -- echo it ran").Want(125, "--apdu-log: ", "file too large").Lacks("it ran")
}

func TestNoRecordingDamagesAnImage(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	onBench(t, "--image card.bin", "true").Want(0)
	image := rig.ReadFile(t, "card.bin")
	for _, flag := range []string{"--trace", "--apdu-log", "--vcd"} {
		onBench(t, flag+" card.bin", "echo it ran").Want(125, flag, "holds something else").Lacks("it ran")
		rig.WantBytes(t, "the image after "+flag, rig.ReadFile(t, "card.bin"), image)
		// An empty file is accepted, and so is an earlier recording.
		rig.WriteFile(t, "record", nil)
		for range 2 {
			rig.Sh(t, "mct virtual %s record -- mct info; test -s record", flag).Want(0).Lacks("holds something else")
		}
	}
}

func TestNoRecordingSharesItsFile(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	for _, flags := range []string{
		"--image %s --vcd %s", "--image %s --trace %s", "--image %s --apdu-log %s",
		"--trace %s --apdu-log %s", "--trace %s --vcd %s", "-r ftdi --vcd %s -r ftdi --vcd %s",
	} {
		rig.Sh(t, "rm -f one two; mct virtual "+flags+" -- echo it ran", "one", `"$PWD/one"`).Want(125, "Give each a file of its own").Lacks("it ran")
		rig.Sh(t, "test ! -e one; touch one; ln one two").Want(0)
		rig.Sh(t, "mct virtual "+flags+" -- echo it ran", "one", "two").Want(125, "Give each a file of its own").Lacks("it ran")
		rig.Sh(t, "rm one two; mct virtual "+flags+" -- true; test -s one; test -s two", "one", "two").Want(0)
	}
	onBench(t, "--trace none --apdu-log none -r ftdi --vcd /dev/null -r ftdi --vcd /dev/null", "true").Want(0)
}

func TestDoubtFlag(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	help := rig.Sh(t, "mct virtual --help")
	for _, d := range doubt.Table {
		help.Want(0, string(d.Name))
	}
	rig.Sh(t, "mct virtual --doubt nothing -- true").Want(125, "no doubt")
	rig.Sh(t, "mct virtual --doubt acs-i2c-mute -- true").Want(125, "belongs to acr38, acr39")
	rig.Sh(t, "mct virtual --doubt omnikey-nack-mute --doubt omnikey-nack-empty -- true").Want(125, "choose one")
	// With this doubt on, a blank I2C card cannot be told from a dead one, so it needs --type.
	const blank = "mct virtual -r acr39 -c 24c64 --image card.bin --doubt acs-i2c-mute -- mct"
	rig.Sh(t, "%s write --data CAFE", blank).Want(3, "--type")
	rig.Sh(t, "%s write --data CAFE --type 24c64; %[1]s read --length 2 -f hex", blank).Want(0, "CA FE")
	rig.Sh(t, "IFDMCT_FIRMWARE_DIR=$PWD mct virtual -r au9540 -c mute -- mct info").Want(3, "may be upside down. If it is a memory card")
}

func TestFlawsAreSetByVirtualAndBySlot(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	rig.Sh(t, `mct virtual -r scr3310 -c 24c02 --image card.bin --flaw contact-opens --flaw stuck-bit=0x21:7 -- sh -c '
		mct write --data 00 --offset 0x20; mct slot status
		mct slot insert; mct write --data 00 --offset 0x20; mct write --data 00 --offset 0x21
		mct slot insert --card sle4442 --flaw stuck-code-bit=1:0 --flaw wrong-bit=2; mct change-code --code FFFFFF --new-code 000000
		mct slot insert --flaw page'`).
		Want(2, "wrong way up", "did not take the change", "The card has the code FFFFFF", "page is a flaw of I2C cards").Prints("Contact:            broken", "Wrote 1 byte")
	rig.WantBytes(t, "image", rig.ReadFile(t, "card.bin")[0x20:0x22], rig.Hex("00 80"))
}
