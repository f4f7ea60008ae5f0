//go:build pcscd

package pcscd

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ifdmct/test/internal/rig"
)

var recordReports = flag.Bool("record", false, "fill in the results that testdata/released/commands.txt lacks")

var releasedDir = filepath.Join(rig.Root, "test", "pcscd", "testdata", "released")

// inCopyOfReleased changes to a folder with copies of what the release has stored.
func inCopyOfReleased(t *testing.T) {
	inTempDir(t)
	rig.Check(t, os.CopyFS(".", os.DirFS(releasedDir)))
}

// keysOf lists the path and type of everything in a JSON value.
func keysOf(path string, value any) (keys []string) {
	switch v := value.(type) {
	case map[string]any:
		for key, member := range v {
			keys = append(keys, keysOf(path+"."+key, member)...)
		}
	case []any:
		keys = []string{path + "[]"}
		for _, element := range v {
			keys = append(keys, keysOf(path+"[]", element)...)
		}
	case nil:
		keys = []string{path + ":null"}
	default:
		keys = []string{fmt.Sprintf("%s:%T", path, v)}
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}

// result returns a command's exit status, and then the keys of the JSON that it prints, if any.
func result(t *testing.T, command string) []string {
	o := sh(t, "%s", command)
	words := []string{fmt.Sprint("status=", o.status)}
	var report any
	if json.Unmarshal([]byte(o.stdout), &report) == nil {
		words = append(words, keysOf("", report)...)
	}
	return words
}

func TestReleasedStatusesAndJSONKeys(t *testing.T) {
	inCopyOfReleased(t)
	write(t, "health.bin", rig.HealthImage())
	write(t, "multi.bin", rig.MultiApplicationImage())
	lines := strings.Split(strings.TrimSpace(string(read(t, "commands.txt"))), "\n")
	for i, line := range lines {
		if strings.HasPrefix(line, "#") {
			continue
		}
		command, want, recorded := strings.Cut(line, " => ")
		got := result(t, command)
		if !recorded {
			lines[i] += " => " + strings.Join(got, " ")
		}
		if !recorded && !*recordReports {
			t.Errorf("%s has no result: run this test with -record", command)
		}
		for word := range strings.FieldsSeq(want) {
			if !slices.Contains(got, word) {
				t.Errorf("%s\nno %s in %v", command, word, got)
			}
		}
	}
	if *recordReports {
		write(t, filepath.Join(releasedDir, "commands.txt"), []byte(strings.Join(lines, "\n")+"\n"))
	}
}

func TestReleasedImagesOpenWhole(t *testing.T) {
	inCopyOfReleased(t)
	sh(t, "mct virtual --image sle4442.bin -- sh -ec 'mct info; mct read --offset 32 --length 4 -f hex; mct read | cmp - sle4442.bin'").
		want(0, "Tries left:         2", "Protected:          0x08-0x09", "CA FE 13 37")
	sh(t, "mct virtual -c sle4428 --image sle4428.bin -- sh -ec 'mct info; mct read --offset 0x300 --length 2 -f hex'").
		want(0, "Tries left:         7", "Protected:          0x300-0x301", "BE EF")
	for _, name := range []string{"sle4442.bin", "sle4442.bin.state", "sle4428.bin", "sle4428.bin.state"} {
		if !bytes.Equal(read(t, name), read(t, filepath.Join(releasedDir, name))) {
			t.Errorf("reading has changed %s", name)
		}
	}
	sh(t, "mct virtual --image sle4442.bin -- mct verify --code 1A2B3C").want(0, "The code is right")
	sh(t, "mct virtual -c sle4428 --image sle4428.bin -- mct verify --code 4D5E").want(0, "The code is right")
}

// The file has two settings changed, 08e6:3438 added and 04e6:5116 removed.
func TestReleasedSettingsSurviveAnUpgrade(t *testing.T) {
	inCopyOfReleased(t)
	sh(t, "cp -r '%s' .; cp Info.plist ifd-mct.bundle/Contents", rig.Built("ifd-mct.bundle")).want(0)
	t.Setenv("IFDMCT_BUNDLE", "ifd-mct.bundle")
	upgrade := fmt.Sprintf("mct packaging upgrade-plist '%s' ifd-mct.bundle/Contents/Info.plist", rig.Built("ifd-mct.bundle/Contents/Info.plist"))
	for _, step := range []string{"true", upgrade, upgrade} {
		sh(t, "%s; mct readers add 08e6:3438; mct readers remove 04e6:5116", step).want(0, "already on the list", "not on the list")
		o := sh(t, `printf 'FF 20 00 00 03 FF FF FF\nFF D6 00 03 01 84\n' | mct virtual -- scriptor`).want(0, "< 90 07", "< 90 00")
		if strings.Contains(o.stderr, "ifd-mct:") {
			t.Errorf("the driver complains: %s", o.stderr)
		}
	}
}
