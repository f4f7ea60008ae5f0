//go:build pcscd

package pcscd

import (
	"bytes"
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/daemon"
)

var recordReports = flag.Bool("record", false, "add the results and keys that testdata/released/commands.txt lacks")

var releasedDir = filepath.Join(rig.Root, "test", "pcscd", "testdata", "released")

// inCopyOfReleased changes to a temporary folder that has copies of the files which the releases made.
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
	o := rig.Sh(t, "%s", command)
	words := []string{fmt.Sprint("status=", o.Status)}
	var report any
	if json.Unmarshal([]byte(o.Stdout), &report) == nil {
		words = append(words, keysOf("", report)...)
	}
	return words
}

func TestReleasedStatusesAndJSONKeys(t *testing.T) {
	if handedOff(t) {
		return
	}
	inCopyOfReleased(t)
	rig.WriteFile(t, "health.bin", rig.HealthImage())
	rig.WriteFile(t, "multi.bin", rig.MultiApplicationImage())
	lines := strings.Split(strings.TrimSpace(string(rig.ReadFile(t, "commands.txt"))), "\n")
	for i, line := range lines {
		if strings.HasPrefix(line, "#") {
			continue
		}
		command, want, recorded := strings.Cut(line, " => ")
		got := result(t, command)
		lines[i] = command + " => " + strings.Join(got, " ")
		if !recorded && !*recordReports {
			t.Errorf("%s has no result: run this test with -record", command)
		}
		for word := range strings.FieldsSeq(want) {
			if !slices.Contains(got, word) {
				t.Errorf("%s\nno %s in %v", command, word, got)
			}
		}
	}
	if *recordReports && !t.Failed() {
		rig.WriteFile(t, filepath.Join(releasedDir, "commands.txt"), []byte(strings.Join(lines, "\n")+"\n"))
	}
}

func TestReleasedImagesOpenWhole(t *testing.T) {
	if handedOff(t) {
		return
	}
	inCopyOfReleased(t)
	rig.Sh(t, "mct virtual --image sle4442.bin -- sh -ec 'mct info; mct read --offset 32 --length 4 -f hex; mct read | cmp - sle4442.bin'").
		Want(0, "Tries left:         2", "Protected:          0x08-0x09", "CA FE 13 37")
	rig.Sh(t, "mct virtual -c sle4428 --image sle4428.bin -- sh -ec 'mct info; mct read --offset 0x300 --length 2 -f hex'").
		Want(0, "Tries left:         7", "Protected:          0x300-0x301", "BE EF")
	for _, name := range []string{"sle4442.bin", "sle4442.bin.state", "sle4428.bin", "sle4428.bin.state"} {
		if !bytes.Equal(rig.ReadFile(t, name), rig.ReadFile(t, filepath.Join(releasedDir, name))) {
			t.Errorf("reading has changed %s", name)
		}
	}
	rig.Sh(t, "mct virtual --image sle4442.bin -- mct verify --code 1A2B3C").Want(0, "The code is right")
	rig.Sh(t, "mct virtual -c sle4428 --image sle4428.bin -- mct verify --code 4D5E").Want(0, "The code is right")
}

func TestReleasedBackupsRestoreWhole(t *testing.T) {
	if handedOff(t) {
		return
	}
	inCopyOfReleased(t)
	for _, c := range []struct {
		file, card, code, protected string
		address                     int
		data                        string
	}{
		{file: "backup.json", card: "sle4442", code: "FFFFFF", protected: "0x08-0x09", address: 0x20, data: "\xCA\xFE\x13\x37"},
		{file: "0a07306/sle4428.json", card: "sle4428", code: "FFFF", protected: "0x300-0x301", address: 0x300, data: "\xBE\xEF"},
		{file: "0a07306/24c02.json", card: "24c02", address: 0xF0, data: "last"},
	} {
		onBench(t, "-c "+c.card+" --image "+c.card+".new", "MCT_CODE=%s mct restore %s --permanent; mct slot status", c.code, c.file).
			Want(0, "Protected:          "+cmp.Or(c.protected, "none"))
		want := rig.Card(t, c.card).Chip.Content().Memory
		copy(want[c.address:], c.data)
		rig.WantBytes(t, c.file, rig.ReadFile(t, c.card+".new"), want)
	}
}

// Release 0a07306 made these files. It finished one card of five, and left three half done. The image of each card is named after
// the stage that the card had reached.
func TestReleasedBatchGoesOn(t *testing.T) {
	if handedOff(t) {
		return
	}
	inCopyOfReleased(t)
	t.Chdir("0a07306")
	t.Setenv("MCT_CODE", "FFFFFF")
	_, slots := start(t, daemon.Config{}, "omnikey3121")
	logged := rig.ReadFile(t, "members.log.csv")
	b := startBatch(t, "members.csv")
	for _, c := range []struct{ image, says, serial, name, code string }{
		{image: "done.bin", says: "done already, with line 2", serial: "0001", name: "Ada", code: "0A1B2C"},
		{image: "started.bin", says: "Done: line 5", serial: "0004", name: "Barbara", code: "8293A4"},
		{image: "blank.bin", says: "Done: line 6", serial: "0005", name: "Niklaus", code: "B5C6D7"},
		{image: "bound.bin", says: "Done: line 4", serial: "0003", name: "Edsger", code: "5F6071"},
		{image: "changing.bin", says: "Done: line 3", serial: "0002", name: "Grace", code: "003D4E"},
	} {
		card := rig.Card(t, "sle4442")
		want := bytes.Clone(card.Chip.Content().Memory)
		copy(want[0x08:], c.serial)
		copy(want[0x20:], c.name)
		image, err := virtual.OpenImage(c.image, card)
		rig.Check(t, err)
		slots[0].Load(t, card)
		b.Expect(c.says)
		state := rig.Peek(slots[0].Reader, card)
		rig.WantBytes(t, c.image, state.Memory, want)
		rig.WantBytes(t, "the counter and code of "+c.image, state.Security, rig.Hex("07 %s", c.code))
		if !slices.Equal(state.Locked[7:13], []bool{false, true, true, true, true, false}) {
			t.Errorf("%s has these bytes protected: %v", c.image, state.Locked)
		}
		rig.Check(t, image.Close())
	}
	b.Expect("All 5 cards are done")
	if !bytes.HasPrefix(rig.ReadFile(t, "members.log.csv"), logged) {
		t.Error("the log has lost its first lines")
	}
}

// The stored Info.plist has two settings changed, the reader 08e6:3438 added, and the reader 04e6:5116 removed.
func TestReleasedSettingsSurviveAnUpgrade(t *testing.T) {
	if handedOff(t, "scriptor") {
		return
	}
	inCopyOfReleased(t)
	rig.Sh(t, "cp -r '%s' .; cp Info.plist ifd-mct.bundle/Contents", rig.Built("ifd-mct.bundle")).Want(0)
	t.Setenv("IFDMCT_BUNDLE", "ifd-mct.bundle")
	upgrade := fmt.Sprintf("mct packaging upgrade-plist '%s' ifd-mct.bundle/Contents/Info.plist", rig.Built("ifd-mct.bundle/Contents/Info.plist"))
	for _, step := range []string{"true", upgrade, upgrade} {
		rig.Sh(t, "%s; mct readers add 08e6:3438; mct readers remove 04e6:5116", step).Want(0, "already on the driver's list", "not on the driver's list")
		o := rig.Sh(t, `printf 'FF 20 00 00 03 FF FF FF\nFF D6 00 03 01 84\n' | mct virtual -- scriptor`).Want(0, "< 90 07", "< 90 00")
		if strings.Contains(o.Stderr, "ifd-mct:") {
			t.Errorf("the driver complains: %s", o.Stderr)
		}
	}
}
