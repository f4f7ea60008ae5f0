//go:build packaging

// Package packaging builds the packages, and has each format's own tool install, upgrade and remove them.
package packaging

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"ifdmct/internal/testing/rig"
)

// source is a copy of the project, in which a test can build without touching build/.
type source struct {
	t   *testing.T
	dir string
}

// workingTree copies the files as they are now, committed or not.
func workingTree(t *testing.T) source {
	s := source{t, t.TempDir()}
	rig.Sh(t, `cd '%s'; git ls-files -z --cached --others --exclude-standard | tar --null --ignore-failed-read -T - -c | tar -x -C '%s'`, rig.Root, s.dir).Want(0)
	return s
}

func release(t *testing.T, commit string) source {
	s := source{t, t.TempDir()}
	rig.Sh(t, `git -C '%s' archive %s | tar -x -C '%s'`, rig.Root, commit, s.dir).Want(0)
	return s
}

// pack runs a command that makes a package, and returns a copy of that package. nfpm is already built for it.
func (s source) pack(command string) string {
	s.t.Helper()
	said := rig.Sh(s.t, `cd '%s'; mkdir -p build; ln -sfn '%s' build/tools; unset MAKEFLAGS; %s`, s.dir, rig.Built("tools"), command).Want(0, "created package: ")
	built := regexp.MustCompile(`created package: (.*)`).FindStringSubmatch(said.Stdout)[1]
	kept := filepath.Join(s.t.TempDir(), filepath.Base(built))
	rig.Check(s.t, os.Rename(filepath.Join(s.dir, built), kept))
	return kept
}

func TestDebIsTheSameFromTwoFolders(t *testing.T) {
	t.Parallel()
	first := workingTree(t).pack("make deb")
	// Go's cache would hand the second build the results of the first.
	second := workingTree(t).pack(`umask 077; TZ=HST10 LC_ALL=C GOCACHE="$PWD/build/cache" make deb`)
	if !bytes.Equal(rig.ReadFile(t, first), rig.ReadFile(t, second)) {
		t.Errorf("the packages differ:\n%s", rig.Sh(t, `list() { dpkg-deb --contents "$1"; dpkg-deb --info "$1" md5sums; }
			list '%[1]s' >'%[1]s.list'; list '%[2]s' | diff '%[1]s.list' -`, first, second).Stdout)
	}
}

func TestLintianMissesOnlyAnAddressAndAChangelog(t *testing.T) {
	t.Parallel()
	report := rig.Sh(t, "lintian --fail-on none '%s'", workingTree(t).pack("make deb")).Want(0).Stdout
	var tags []string
	for _, finding := range regexp.MustCompile(`(?m)^[EW]: ifd-mct: (\S+)`).FindAllStringSubmatch(report, -1) {
		tags = append(tags, finding[1])
	}
	if !slices.Equal(tags, []string{"malformed-contact", "no-changelog"}) {
		t.Error(report)
	}
}
