//go:build pcscd

package pcscd

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/testing/rig"
)

type selftestReport struct {
	OK        bool
	Doubts    doubt.Findings
	Imitation string
}

// observers says with which card, and whether only by writing, the self-test sees a doubt. For the rest, see docs/readers.md.
var observers = map[string][]doubt.Name{
	"sle4442": {
		doubt.OmnikeyStatus9900, doubt.OmnikeyFlatReplies, doubt.OmnikeyNestedReplies, doubt.ACSSLEBareATR, doubt.ACR39PlainReads,
		doubt.ACR38NoEmptyPacket, doubt.LegacyRefusesOptions, doubt.LegacyHeaderATR, doubt.AU952xTextATR, doubt.NeedsParameters,
		doubt.ExactRateRequest, doubt.FTDIFaster, doubt.FTDITwiceAsFast, doubt.FTDILevelLost, doubt.StaleNotices,
		doubt.SCROnlyNewInfo, doubt.UTrustOldInfo,
	},
	"sle4428": {doubt.OmnikeyCounter7F, doubt.OmnikeyNoLe00},
	"24c64": {
		doubt.OmnikeyNackSilent, doubt.OmnikeyNackMute, doubt.OmnikeyNackEmpty, doubt.ACSNackFails, doubt.ACSI2CBareATR, doubt.ACSI2CMute,
		doubt.ACR38I2CTextATR, doubt.ACR39I2CBlankATR, doubt.SCMNackFails, doubt.SCMOtherI2CATR, doubt.SCMOtherStatus,
	},
	"24c02":           {doubt.AlcorOtherError, doubt.AU952xNackSilent},
	"mute":            {doubt.OmnikeyNoProbe},
	"sle4442 --write": {doubt.OmnikeySilentRefusal, doubt.ACSCodeFiller, doubt.RefusalFails, doubt.SlowSupply},
	"sle4432 --write": {doubt.OmnikeyOwnVerify},
	"24c64 --write":   {doubt.ACSNoWriteWait},
}

// selftest runs it on a twin, and fails the test if it reports any switch wrongly or leaves the card changed.
func selftest(t *testing.T, reader, job string, doubts doubt.Set) selftestReport {
	t.Helper()
	name, options, _ := strings.Cut(job, " ")
	flags := "--reader " + reader + " --card " + name
	var image []byte
	if name != "mute" {
		image = rig.FilledCard(t, name, 1).Chip.Content().Memory
		write(t, name+".bin", image)
		flags += " --image " + name + ".bin"
	}
	for _, d := range doubts {
		flags += " --doubt " + string(d)
	}
	code := map[bool]string{false: "FFFFFF", true: "FFFF"}[name == "sle4428"]
	o := sh(t, "MCT_CODE=%s mct virtual %s -- mct selftest --json --yes %s", code, flags, options)
	var report selftestReport
	if err := json.Unmarshal([]byte(o.stdout), &report); err != nil || (!report.OK && name != "mute") {
		t.Fatalf("%s: %v\n%s%s", flags, err, o.stdout, o.stderr)
	}
	for d, on := range report.Doubts {
		if on != doubts.Has(d) || strings.Contains(report.Imitation, "--doubt "+string(d)+" ") != on {
			t.Errorf("%s: %s is reported as %t, and imitated by %s", flags, d, on, report.Imitation)
		}
	}
	if name != "mute" && !bytes.Equal(read(t, name+".bin"), image) {
		t.Errorf("%s: the card has changed", flags)
	}
	return report
}

func TestSelftestReportsTheTwinsDoubts(t *testing.T) {
	inTempDir(t)
	for job, names := range observers {
		for _, reader := range rig.MemoryReaders {
			for _, d := range doubt.Of(reader) {
				cyclesSlowly := strings.HasPrefix(reader, "ftdi") || reader == "acr38-legacy"
				if !slices.Contains(names, d.Name) || (d.Name == doubt.SlowSupply && cyclesSlowly) {
					continue
				}
				// A few are seen only by timing, which a busy machine can spoil. A wrong report fails at once.
				const attempts = 5
				seen := false
				for attempt := 0; attempt < attempts && !seen; attempt++ {
					seen = selftest(t, reader, job, doubt.Set{d.Name}).Doubts[d.Name]
				}
				if !seen {
					t.Errorf("%s with %s does not show %s", reader, job, d.Name)
				}
			}
		}
	}
}

func TestSelftestWithNoDoubtAndWithAll(t *testing.T) {
	inTempDir(t)
	for _, reader := range rig.Families {
		for _, doubts := range append(rig.Fullest(reader), nil) {
			for _, job := range []string{"sle4442 --write", "sle4428 --write", "24c16 --write"} {
				if reader == "au9520" && job == "24c16 --write" {
					job = "24c16"
				}
				if report := selftest(t, reader, job, doubts); len(report.Doubts) == 0 {
					t.Errorf("%s with %s shows nothing", reader, job)
				}
			}
		}
	}
}

func TestSelftestWritesOnlyWhenItIsSafe(t *testing.T) {
	card := rig.FilledCard(t, "sle4442", 1)
	peek := withCard(t, "acr39", card)
	before := peek()
	sh(t, "mct selftest --write --code FFFFFF").want(5, "--yes")
	sh(t, "! mct selftest --write --yes").want(0, "the code is needed")
	sh(t, "! mct selftest --write --yes --code 010203").want(0, "tries left: 2")
	sh(t, "! mct selftest --write --yes --code 010203").want(0, "none is risked")
	if after := peek(); after.Writes != 0 || after.Counter != 3 {
		t.Fatalf("%d bytes were written, and the counter is %02X", after.Writes, after.Counter)
	}
	sh(t, "mct verify --code FFFFFF").want(0)
	screen := onTerminal(t, "mct selftest --write", "Type yes", "yes", "the code", "FFFFFF")
	if after := peek(); after.Writes < 32 || slices.Contains(after.Locked, true) || !strings.Contains(screen, "mct virtual --reader acr39 --card sle4442 --") {
		t.Errorf("%d bytes were written\n%s", after.Writes, screen)
	}
	wantMemory(t, peek(), before.Memory)
}

func TestDoubtFlag(t *testing.T) {
	inTempDir(t)
	for _, d := range doubt.Table {
		sh(t, "mct virtual --help").want(0, string(d.Name))
	}
	sh(t, "mct virtual --doubt nothing -- true").want(125, "no doubt")
	sh(t, "mct virtual --doubt acs-i2c-mute -- true").want(125, "belongs to acr38, acr39")
	sh(t, "mct virtual --doubt omnikey-nack-mute --doubt omnikey-nack-empty -- true").want(125, "choose one")
	// Nothing tells such a card from a dead one, so it needs its type.
	const blank = "mct virtual -r acr39 -c 24c64 --image card.bin --doubt acs-i2c-mute -- mct"
	sh(t, "%s write --data CAFE", blank).want(3, "--type")
	sh(t, "%s write --data CAFE --type 24c64; %[1]s read --length 2 -f hex", blank).want(0, "CA FE")
	sh(t, "IFDMCT_FIRMWARE_DIR=$PWD mct virtual -r au9540 -c mute -- mct info").want(3, "may be upside down. If it is a memory card")
}
