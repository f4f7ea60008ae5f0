//go:build pcscd

package pcscd

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual/daemon"
)

// system stands in for the machine's own pcscd. It is a copy of the program, patched to keep its
// socket and pid file in a folder that belongs to the test.
type system struct{ program, dir string }

// newSystem makes the patched copy, and puts it first on the PATH.
func newSystem(t *testing.T) system {
	pcscd, err := daemon.FindProgram()
	rig.Check(t, err)
	compiled := regexp.MustCompile(`ipcdir=(\S+)`).FindStringSubmatch(rig.Sh(t, "'%s' --version", pcscd).Want(0, "ipcdir=").Stdout)[1]
	s := system{program: filepath.Join(t.TempDir(), "pcscd")}
	// The new path must be as long as the old, and belong to this test alone.
	s.dir = strings.TrimSpace(rig.Sh(t, "mktemp -d /tmp/%s", strings.Repeat("X", len(compiled)-len("/tmp/"))).Want(0).Stdout)
	t.Cleanup(func() { rig.Check(t, os.RemoveAll(s.dir)) })
	rig.Check(t, os.WriteFile(s.program, bytes.ReplaceAll(rig.ReadFile(t, pcscd), []byte(compiled), []byte(s.dir)), 0o755))
	t.Setenv("PATH", filepath.Dir(s.program)+":"+os.Getenv("PATH"))
	return s
}

// serve runs the copy as the system would, but with no drivers, so that it leaves real readers alone.
func (s system) serve(t *testing.T) *exec.Cmd {
	c := exec.Command(s.program, "--foreground", "--config", t.TempDir())
	c.Env = append(os.Environ(), "LD_PRELOAD="+filepath.Join(rig.Built("ifd-mct.bundle"), "Contents/Linux/libifdmct-paths.so"),
		"PRIVATE_PCSCD_USBDROPDIR="+strings.TrimSpace(rig.Sh(t, "pkg-config --variable=usbdropdir libpcsclite").Stdout))
	rig.Check(t, c.Start())
	t.Cleanup(func() { _, _ = c.Process.Kill(), c.Wait() }) // it may have been killed already
	rig.Eventually(t, "the system's socket", func() bool {
		info, err := os.Stat(daemon.Socket(s.dir))
		return err == nil && info.Mode().Perm() == 0o666
	})
	return c
}

// files describes the copy's folder in such detail that any change shows, even a file that was deleted and made again.
func (s system) files(t *testing.T) string {
	return rig.Sh(t, "cd %s; stat -c '%%n %%i %%a %%z' . *; cat pcscd.pid", s.dir).Want(0, "pcscd.comm").Stdout
}

func TestBenchLeavesTheSystemsPcscdAlone(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	s := newSystem(t)
	withPaths := func(script string) string {
		return fmt.Sprintf("cp -r '%s' own; paths=own/Contents/Linux/libifdmct-paths.so; %s; export IFDMCT_BUNDLE=own", rig.Built("ifd-mct.bundle"), script)
	}
	withWrapper := func(script string) string {
		return fmt.Sprintf(`printf '#!/bin/sh\n%s\nexec %s "$@"\n' >pcscd; chmod +x pcscd; PATH=$PWD:$PATH`, script, s.program)
	}
	const refused = "no private pcscd was started, since it would have used the system's socket"
	const unknownMachine = `printf '\377' | dd of=$paths bs=1 seek=18 conv=notrunc 2>/dev/null`
	failures := []struct{ setUp, message string }{
		{withPaths("rm $paths"), "is missing or damaged"},
		{withPaths("echo nonsense >$paths"), "is missing or damaged"},
		{withPaths(unknownMachine), "has not taken effect"},
		{withPaths("echo 'int nothing;' | cc -shared -o $paths -xc -"), "which this release cannot redirect"},
		{withWrapper("unset LD_PRELOAD"), "has not taken effect"},
		// The library loads, but the folder to which it should redirect the paths is missing.
		{withWrapper(`export LD_PRELOAD=$(readlink -e "${LD_PRELOAD:-}"); exec 4<&-`), "has not taken effect"},
		{withWrapper(`[ "$*" != --version ] || exit 0`), "does not name the folder"},
	}
	wantLeftAlone := func() {
		before := s.files(t)
		rig.Sh(t, "mct virtual -- mct info").Want(0, "sle4442")
		rig.Sh(t, "cd %s; %s; mct virtual -- mct info", t.TempDir(), withWrapper("true")).Want(0, "sle4442")
		rig.Sh(t, "cd %s; %s; mct virtual -- true", t.TempDir(), withPaths("echo nonsense >own/Contents/Linux/libifdmct.so")).
			Want(125, "libifdmct.so", "did not open the virtual reader").Lacks(refused)
		for _, f := range failures {
			rig.Sh(t, "cd %s; %s; mct virtual -- echo it ran", t.TempDir(), f.setUp).Want(125, refused, f.message).Lacks("it ran", "Copyright")
		}
		if after := s.files(t); after != before {
			t.Fatalf("the system's files were\n%s\nand are\n%s", before, after)
		}
	}

	running := s.serve(t)
	wantLeftAlone()
	rig.Sh(t, "grep '^State:.[RS]' /proc/%d/status", running.Process.Pid).Want(0)
	// A second pcscd would take over a socket and pid file that no running pcscd owns, as under socket
	// activation. So test that case too.
	_, _ = running.Process.Kill(), running.Wait()
	wantLeftAlone()

	successor := s.serve(t)
	rig.Eventually(t, "a pcscd with no private paths to take those files", func() bool {
		pid, _ := os.ReadFile(filepath.Join(s.dir, "pcscd.pid"))
		return bytes.HasPrefix(pid, fmt.Appendln(nil, successor.Process.Pid))
	})
}

// publicCopy copies what make has built to a folder that any user can read, and changes to that folder.
// The folder's name has characters that pcscd's configuration files cannot hold.
func publicCopy(t *testing.T) {
	dir, err := os.MkdirTemp("/tmp", "ifd mct: é")
	rig.Check(t, err)
	t.Cleanup(func() { rig.Check(t, os.RemoveAll(dir)) })
	t.Chdir(dir)
	rig.Sh(t, `mkdir build tmp; cp -r '%[1]s/build/mct' '%[1]s/build/ifd-mct.bundle' build; cp '%[1]s/scripts/demo.sh' .; chmod -R a+rX .; chmod 1777 tmp`, rig.Root).Want(0)
}

const asNobody = "setpriv --reuid=65534 --regid=65534 --clear-groups"

func TestBenchAndDemoNeedNoPrivilege(t *testing.T) {
	if handedOff(t, "setpriv", "scriptor") {
		return
	}
	publicCopy(t)
	users := []string{""}
	if os.Geteuid() == 0 {
		users = []string{asNobody, "setpriv --bounding-set=-all --inh-caps=-all"}
	}
	for _, user := range users {
		rig.Sh(t, "%s unshare --user true", user).Want(1, "not permitted")
		rig.Sh(t, `TMPDIR=$PWD/tmp %s build/mct virtual -- sh -ec 'grep CapEff /proc/self/status; build/mct slot unplug; build/mct slot plug; build/mct info'`, user).
			Want(0, "CapEff:\t0000000000000000", "sle4442")
		rig.Sh(t, "TMPDIR=/tmp %s ./demo.sh", user).Want(0, "< CA FE 13 37 90 00", "< 48 65 6C 6C 6F 90 00")
	}
}

func TestBenchLiesInAFolderThatOnlyItsUserCanEnter(t *testing.T) {
	if handedOff(t) {
		return
	}
	rig.Sh(t, `umask 0; mct virtual -- sh -c 'stat -c %%a "${PCSCLITE_CSOCK_NAME%%/*/*}"'`).Want(0, "700")
}

func TestAnotherUserIsRefusedByTheBench(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can act as another user")
	}
	if handedOff(t, "setpriv", rig.Python) {
		return
	}
	publicCopy(t)
	// With a umask of 0, the sockets' own modes keep nobody out, so only the private folder can.
	const bench = "umask 0; TMPDIR=/tmp build/mct virtual -- sh -ec"
	rig.WriteFile(t, "connect.py", []byte(`
import os, socket, sys
for path in sys.argv[1:]:
    print(os.path.basename(path), os.strerror(socket.socket(socket.AF_UNIX).connect_ex(path)))`))
	connect := func(user string) rig.Outcome {
		return rig.Sh(t, `%s '%s %s connect.py $(find "${PCSCLITE_CSOCK_NAME%%/*}" -type s)'`, bench, user, rig.Python)
	}
	connect("").Want(0, "pcscd.comm Success", "bench Success", "reader0 Success")
	connect(asNobody).Want(0, "pcscd.comm Permission denied", "bench Permission denied", "reader0 Permission denied").Lacks("Success")
	rig.Sh(t, "%s '%s build/mct slot remove || mct slot status'", bench, asNobody).Want(0).Warns("belongs to another user").Lacks("out of the slot")
	rig.Sh(t, "%s '%s build/mct info'", bench, asNobody).Want(3, "belongs to another user").Lacks("sle4442")
}
