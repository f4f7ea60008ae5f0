package build

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
)

// makeWith runs make to build the library, with some programs replaced by shell scripts. It also returns the path of the library.
func makeWith(t *testing.T, programs map[string]string, flags string) (_ rig.Outcome, library string) {
	out := t.TempDir()
	library = filepath.Join(out, "ifd-mct.bundle/Contents/Linux/libifdmct.so")
	return rig.Sh(t, `PATH='%s':$PATH make -C '%s' %s OUT='%s' '%s'`, standIns(t, programs), rig.Root, flags, out, library), library
}

// goThatBuilds returns a replacement for `go build`, which compiles the given C source instead.
func goThatBuilds(source string) map[string]string {
	return map[string]string{"go": `while [ "$1" != -o ]; do shift; done; mkdir -p "${2%/*}"; echo '` + source + `' | cc -shared -fPIC -o "$2" -xc -`}
}

func TestLibraryThatCannotBeLoadedIsABuildError(t *testing.T) {
	loads, _ := makeWith(t, goThatBuilds("long IFDHICCPresence(long lun) { return 0; }"), "")
	loads.Want(0)

	fails, library := makeWith(t, goThatBuilds("long absent(void); long IFDHICCPresence(long lun) { return absent(); }"), "")
	fails.Want(2, "pcscd could not load the driver", "undefined symbol: absent")
	if _, err := os.Stat(library); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the library is left for a second make to accept: %v", err)
	}
}

func TestRelocationsArePackedOnlyForAGlibcThatLoadsThem(t *testing.T) {
	for version, want := range map[string]bool{"2.4": false, "2.35": false, "2.36": true, "2.100": true} {
		dryRun, _ := makeWith(t, map[string]string{"getconf": "echo glibc " + version, "uname": "echo x86_64"}, "--dry-run")
		if got := strings.Contains(dryRun.Want(0, "go build").Stdout, "pack-relative-relocs"); got != want {
			t.Errorf("glibc %s: packed is %t", version, got)
		}
	}
}

func TestMakeStopsOnMusl(t *testing.T) {
	for _, programs := range []map[string]string{
		{"ldd": "echo 'musl libc (x86_64)' >&2; exit 1", "cc": "exit 127"},
		{"cc": "echo '#define _STDLIB_H'"},
	} {
		stopped, _ := makeWith(t, programs, "")
		stopped.Want(2, "needs glibc", "musl cannot load").Lacks("go build")
	}
}
