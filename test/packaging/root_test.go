//go:build packaging

package packaging

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"ifdmct/internal/testing/rig"
)

// scratchRoot is a system with just enough of this machine's programs to run a package's scripts, pcscd and mct.
// It has no service manager: a stand-in for systemctl records what it is asked to do.
type scratchRoot struct {
	t   *testing.T
	dir string
}

// furnish is the script that fills a scratch root.
const furnish = `mkdir -p usr/bin usr/sbin usr/lib usr/lib64 etc tmp proc dev run/systemd/system var/lib
	ln -s usr/bin usr/sbin usr/lib usr/lib64 .
	programs=$(for name in bash dash cat install mkdir rm sed getent groupadd pcscd; do PATH=$PATH:/usr/sbin command -v $name; done)
	cp $programs usr/bin
	ln -s "$SH" usr/bin/sh
	# libc loads libgcc_s when a thread of pcscd ends.
	libraries="$(cc -print-file-name=libgcc_s.so.1 | xargs realpath) $(ldd $programs $OURS | sed -n 's|^\t[^/]*\(/[^ ]*\) (0x.*|\1|p' | sort -u)"
	for library in $libraries; do install -D "$library" ".$library"; done
	echo root:x:0:0::/:/bin/sh >etc/passwd
	echo root:x:0: >etc/group
	for name in systemctl deb-systemd-invoke; do
		printf '#!/bin/sh\necho "%s $*" >>/asked\n' $name >usr/bin/$name
		chmod +x usr/bin/$name
	done`

// newScratchRoot makes a root whose /bin/sh is the given shell.
func newScratchRoot(t *testing.T, shell string) scratchRoot {
	rig.NeedNamespaces(t)
	r := scratchRoot{t, t.TempDir()}
	c := exec.Command("sh", "-ec", furnish)
	c.Dir, c.Env = r.dir, append(os.Environ(), "SH="+shell, "OURS="+rig.Built("mct")+" "+rig.Built("ifd-mct.bundle/Contents/Linux/libifdmct.so"))
	rig.Execute(t, c).Want(0)
	return r
}

func (r scratchRoot) path(name string) string { return filepath.Join(r.dir, name) }

// outside runs a script of this machine's programs, as the root of a user namespace. $ROOT is the scratch root.
func (r scratchRoot) outside(script string, variables ...string) rig.Outcome {
	r.t.Helper()
	const mounts = `mount --rbind /proc "$ROOT/proc"; mount --rbind /dev "$ROOT/dev"; `
	c := exec.Command("timeout", "--kill-after=5", "5m", "unshare", "--map-root-user", "--mount", "sh", "-ec", mounts+script)
	c.Env = append([]string{"ROOT=" + r.dir, "PATH=/usr/sbin:/usr/bin:/sbin:/bin"}, variables...)
	return rig.Execute(r.t, c)
}

// inside runs a script within the scratch root.
func (r scratchRoot) inside(format string, arguments ...any) rig.Outcome {
	r.t.Helper()
	script := fmt.Sprintf(format, arguments...)
	outcome := r.outside(`chroot "$ROOT" sh -ec "$SCRIPT"`, "SCRIPT="+script)
	outcome.Command = script
	return outcome
}

// wantAsked checks all that the service manager has been asked since the last call.
func (r scratchRoot) wantAsked(want string) {
	r.t.Helper()
	if got := r.inside("cat /asked; : >/asked").Stdout; got != want+"\n" {
		r.t.Errorf("the service manager was asked %q, want %q", got, want)
	}
}
