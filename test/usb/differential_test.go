//go:build usb

package usb

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"ifdmct/internal/driver/catalog"
	"ifdmct/internal/install/bundle"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual/daemon"
)

// exception is a deliberate difference between our driver and a peer, which is libccid or acsccid. Its title must be a row of
// docs/parity.md.
type exception struct {
	title string
	// pattern matches "PEER READER: SCENE: CALL: THEIRS => OURS".
	pattern string
}

var exceptions = []exception{
	{title: "Two names", pattern: `^acsccid acr38: .*: name: ACS ACR38U-CCID NN 00.? => ACS ACR 38U-CCID NN 00`},
	{title: "Two names", pattern: `^acsccid acr3901: .*: name: ACS ACR3901 ICC Reader NN 00.? => ACS ACR3901U ICC Reader NN 00`},
	{title: "The ATR of a memory card", pattern: `^acsccid (acr38: 24c.*: ATR: 3B 04 FF FF FF FF|acr38-legacy: .*: ATR: (3B 00)?) => 3B 04 `},
	{title: "A write to a closed card", pattern: `^acsccid .*: APDU FF D0 00 40 01 55 .*: 90 00 => 69 82$`},
	{title: "Bytes after the data", pattern: `^acsccid acr39(01)?: sle4442.*: APDU FF B0 .* FF FF FF FF 90 00 => .* 90 00$`},
	{title: "The first ACR38U's own answers", pattern: `^acsccid acr38-legacy: sle44.*: APDU FF (A4|B0|B2|20) .* => .*90 ..$`},
	{title: "A T=0 command whose Lc is wrong", pattern: `^acsccid .*: t0, odd command [23]: `},
	{title: "A direct connection to a T=1 card", pattern: `t1, direct: APDU .*: 00 81 00 81 => 00 01 02 03 90 00$`},
	{title: "T=1 as second protocol on the Oz776", pattern: `^libccid oz776: both, protocols [23]`},
	{title: "Extended APDUs on the Oz776", pattern: `^libccid oz776: no card: control 42330012 tag 0A: 00 00 00 00 => 00 00 01 00$`},
	{title: "PIN features", pattern: `^acsccid .*: control 42330012 tag 09: 03 => 00$`},
}

// resultsOf runs a program on each reader, under the drivers in dir.
func resultsOf(t *testing.T, name, dir string, readers []string, program func(*client)) map[string][]result {
	const atOnce = 7 // most of the peers' time goes in waiting
	results := map[string][]result{}
	for batch := range slices.Chunk(readers, atOnce) {
		t.Run(name, func(t *testing.T) {
			h := start(t, daemon.Config{Drivers: dir})
			clients := make([]client, len(batch))
			for i, reader := range batch {
				clients[i].Slot = h.plug(t, rig.Reader(t, reader))
				clients[i].Context = rig.SlotContext(t)
				wantDriver(t, clients[i].Slot, name == "ifd-mct")
				// On a reader with several slots, libccid 1.5.2 drops a notice while the slot's thread is busy,
				// and stops listening for good if one comes just as it submits the transfer.
				clients[i].LosesNotices = name == "libccid" && len(clients[i].Parts[0].Sockets()) > 1
			}
			var running sync.WaitGroup
			for i, reader := range batch {
				running.Go(func() {
					t.Run(reader, func(t *testing.T) {
						clients[i].t = t
						program(&clients[i])
					})
				})
			}
			running.Wait()
			for i, reader := range batch {
				results[reader] = clients[i].results
			}
		})
	}
	return results
}

// differences lists the calls that succeeded with the peer, but gave a different result with our driver.
func differences(theirs, ours []result) (found []string, compared int) {
	ours = slices.Clone(ours)
	for _, their := range theirs {
		our := result{value: "not there"}
		if i := slices.IndexFunc(ours, func(r result) bool { return r.call == their.call }); i >= 0 {
			our = ours[i]
			ours = slices.Delete(ours, i, i+1)
		}
		if their.err != nil {
			continue
		}
		compared++
		if our.err != nil {
			our.value = our.err.Error()
		}
		if our.value != their.value {
			found = append(found, fmt.Sprintf("%s: %s => %s", their.call, their.value, our.value))
		}
	}
	return found, compared
}

func TestSameResultsAsThePeers(t *testing.T) {
	acsReaders := []string{"acr38", "acr39", "acr3901", "acr38-legacy"}
	ccidReaders := slices.DeleteFunc(claimedReaders(), func(name string) bool { return !libccidLists(t, name) })
	program := func(c *client) {
		c.useProcessorCards()
		if slices.Contains(acsReaders, c.Model.Name) {
			c.useMemoryCards()
		}
	}
	acsccidDir := t.TempDir()
	run(t, "cp", "-r", acsccidBundle, acsccidDir)
	ours := resultsOf(t, "ifd-mct", drivers(t, true), claimedReaders(), program)
	peers := map[string]map[string][]result{
		"libccid": resultsOf(t, "libccid", drivers(t, false), ccidReaders, (*client).useProcessorCards),
		"acsccid": resultsOf(t, "acsccid", acsccidDir, acsReaders, program),
	}

	met := map[string]int{}
	var faults []string // reported last, so that they survive if the log is shortened
	for peer, byReader := range peers {
		for reader, theirs := range byReader {
			found, compared := differences(theirs, ours[reader])
			t.Logf("%s on %s: %d results compared, %d differ", peer, reader, compared, len(found))
			usedMemory := slices.ContainsFunc(theirs, func(r result) bool { return r.err == nil && strings.HasPrefix(r.call, "sle4442, mode 2: APDU") })
			if compared < 200 || usedMemory != (peer == "acsccid") {
				faults = append(faults, peer+" has hardly worked on "+reader)
			}
			for _, difference := range found {
				difference = peer + " " + reader + ": " + difference
				i := slices.IndexFunc(exceptions, func(e exception) bool { return regexp.MustCompile(e.pattern).MatchString(difference) })
				if i < 0 {
					faults = append(faults, difference)
					continue
				}
				met[exceptions[i].title]++
			}
		}
	}
	t.Logf("exceptions seen: %v", met)
	for _, fault := range faults {
		t.Errorf("%.300s", fault)
	}
}

func TestExceptionsAreDocumented(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(rig.Root, "docs/parity.md"))
	rig.Check(t, err)
	for _, e := range exceptions {
		if !strings.Contains(string(page), "| "+e.title+" |") {
			t.Errorf("docs/parity.md has no row %q", e.title)
		}
	}
}

func namesIn(t *testing.T, dir string) map[catalog.ID]string {
	list, err := bundle.Read(bundle.Dir(dir).Plist())
	rig.Check(t, err)
	readers, err := bundle.Readers(list)
	rig.Check(t, err)
	names := map[catalog.ID]string{}
	for _, r := range slices.Backward(readers) { // pcscd takes the first
		names[r.ID] = r.Name
	}
	return names
}

func libccidLists(t *testing.T, reader string) bool {
	model := rig.Model(t, reader)
	return namesIn(t, libccidBundle)[catalog.ID{Vendor: model.Vendor, Product: model.Product}] != ""
}

func TestNamesAreThePeers(t *testing.T) {
	libccids, acsccids := namesIn(t, libccidBundle), namesIn(t, acsccidBundle)
	for _, r := range catalog.Readers {
		switch want := cmp.Or(libccids[r.ID], acsccids[r.ID]); {
		case want == "" && r.Claimed:
			t.Errorf("no peer lists %v", r.ID)
		case want != "" && want != r.Name:
			t.Errorf("%v is %q, but was %q", r.ID, r.Name, want)
		}
	}
}
