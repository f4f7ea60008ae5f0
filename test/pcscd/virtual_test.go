//go:build pcscd

package pcscd

import (
	"os"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
)

func TestVirtual(t *testing.T) {
	inTempDir(t)
	if o := sh(t, "mkdir tmp; TMPDIR=$PWD/tmp mct virtual -- sh -c 'echo hello; exit 42'").want(42); o.stdout != "hello\n" {
		t.Errorf("standard output %q", o.stdout)
	}
	sh(t, "TMPDIR=$PWD/tmp mct virtual -- sh -c 'kill $PPID; exec sleep 60'").want(128 + 15)
	sh(t, "rmdir tmp; mct virtual -- no-such-command").want(127)
	sh(t, "mct virtual --reader nothing -- true").want(125, "choose from")
	sh(t, "head -c 257 /dev/zero >big; mct virtual --image big -- true").want(125, "larger than the 256 bytes")
	sh(t, "mct virtual -c t0 --atr '3B 80 80 01 01' -r gempc-twin -- sh -c 'echo 80 EE 00 00 01 07 | scriptor'").want(0, "T=1", "07 90 00")
	sh(t, "mct virtual -c t1 --descriptor %X -- mct readers", rig.Model(t, "oz776").Class.Descriptor).want(0, "character level")

	sh(t, `mct virtual --image card.bin -- sh -ec 'mct change-code --code FFFFFF --new-code 010203
		mct protect --offset 9 --length 1 --permanent --code 010203; mct verify --code 000000 || test $? = 4'
		mct virtual --image card.bin -r acr38 -- sh -ec 'mct info; mct verify --code 010203'`).want(0, "Tries left:         2", "0x09", "The code is right")
}

func TestVirtualNeedsNoRoot(t *testing.T) {
	dir, err := os.MkdirTemp("/tmp", "ifd mct é")
	rig.Check(t, err)
	defer os.RemoveAll(dir)
	t.Chdir(dir)
	drop := map[bool]string{true: "setpriv --reuid=65534 --regid=65534 --clear-groups"}[os.Geteuid() == 0]
	sh(t, `cp -r '%[1]s/build/mct' '%[1]s/build/ifd-mct.bundle' .; chmod -R a+rX .
		TMPDIR=/tmp %[2]s ./mct virtual -- sh -c './mct info; test $(id -u) != 0'`, rig.Root, drop).want(0, "sle4442")
}

func TestVirtualPutsTheToolOnThePath(t *testing.T) {
	inTempDir(t)
	sh(t, "echo 'mct info' | PATH=/usr/bin:/bin '%s' virtual -- sh", rig.Built("mct")).want(0, "sle4442")
}

func TestVirtualBlamesNamespacesOnlyWhenTheyAreTheCause(t *testing.T) {
	inTempDir(t)
	o := sh(t, `mkdir -p broken/Contents/Linux; echo nonsense >broken/Contents/Linux/libifdmct.so
		IFDMCT_BUNDLE=broken mct virtual -- true`).want(125, "libifdmct.so")
	if strings.Contains(o.stderr, "namespace") {
		t.Errorf("a broken library is blamed on namespaces: %s", o.stderr)
	}
	// The limit belongs to the test's own user namespace.
	sh(t, "unshare -r sh -ec 'echo 0 >/proc/sys/user/max_mnt_namespaces; mct virtual -- true'").want(125, "namespace")
}
