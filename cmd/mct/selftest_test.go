package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
)

type selftestReport struct {
	OK        bool
	Doubts    doubt.Findings
	Imitation string
}

// observers lists the doubts that the self-test can see with each card, and with --write. docs/readers.md names those that it cannot see.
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
		doubt.ACR38I2CTextATR, doubt.ACR39I2CBlankATR, doubt.SCMNackFails, doubt.SCMNackBareStatus, doubt.SCMOtherI2CATR, doubt.SCMOtherStatus,
	},
	"24c02":           {doubt.AlcorOtherError, doubt.AU952xNackSilent},
	"mute":            {doubt.OmnikeyNoProbe},
	"sle4442 --write": {doubt.OmnikeySilentRefusal, doubt.ACSCodeFiller, doubt.RefusalFails, doubt.SlowSupply},
	"sle4432 --write": {doubt.OmnikeyOwnVerify},
	"24c64 --write":   {doubt.ACSNoWriteWait},
}

// runSelftest inserts a card before the reader is plugged in, and runs the self-test.
// The self-test must report no doubt wrongly, and must leave the card as it was.
func runSelftest(t *testing.T, at func(*testing.T, *virtual.Reader, func(*testing.T, *desk)), reader, job string, doubts doubt.Set, check func(*testing.T, selftestReport)) {
	name, options, _ := strings.Cut(job, " ")
	card, virtualReader := rig.Card(t, name), rig.Reader(t, reader, doubts...)
	var image []byte
	if name != "mute" {
		card = rig.FilledCard(t, name, 1)
		image = bytes.Clone(card.Chip.Content().Memory)
	}
	virtualReader.Insert(card)
	at(t, virtualReader, func(t *testing.T, d *desk) {
		d.slot.AwaitCard(t, true)
		d.env["MCT_CODE"] = map[bool]string{false: "FFFFFF", true: "FFFF"}[name == "sle4428"]
		o := d.mct("selftest --json --yes %s", options)
		var report selftestReport
		if err := json.Unmarshal([]byte(o.Stdout), &report); err != nil || (!report.OK && name != "mute") {
			t.Fatalf("%v\n%s%s", err, o.Stdout, o.Stderr)
		}
		for d, on := range report.Doubts {
			if on != doubts.Has(d) || strings.Contains(report.Imitation, "--doubt "+string(d)+" ") != on {
				t.Errorf("%s is reported as %t, and imitated by %s", d, on, report.Imitation)
			}
		}
		if name != "mute" {
			rig.WantBytes(t, "afterwards", rig.Peek(virtualReader, card).Memory, image)
		}
		check(t, report)
	})
}

// A few doubts show only in the reader's timing, which a busy machine can spoil. So this test always uses the fake clock.
func TestSelftestReportsTheReadersDoubts(t *testing.T) {
	for job, names := range observers {
		for _, reader := range rig.MemoryReaders {
			for _, d := range doubt.Of(reader) {
				cyclesSlowly := strings.HasPrefix(reader, "ftdi") || reader == "acr38-legacy"
				if !slices.Contains(names, d.Name) || (d.Name == doubt.SlowSupply && cyclesSlowly) {
					continue
				}
				t.Run(fmt.Sprint(reader, " ", job, " ", d.Name), func(t *testing.T) {
					runSelftest(t, onModel, reader, job, doubt.Set{d.Name}, func(t *testing.T, report selftestReport) {
						if !report.Doubts[d.Name] {
							t.Error("the self-test did not see the doubt")
						}
					})
				})
			}
		}
	}
}

func TestSelftestWithNoDoubtAndWithAll(t *testing.T) {
	for _, reader := range rig.Families {
		for i, doubts := range append(rig.Fullest(reader), nil) {
			for _, job := range []string{"sle4442 --write", "sle4428 --write", "24c16 --write"} {
				if reader == "au9520" && job == "24c16 --write" {
					job = "24c16"
				}
				t.Run(fmt.Sprint(reader, " ", job, " set ", i), func(t *testing.T) {
					runSelftest(t, atDesk, reader, job, doubts, func(t *testing.T, report selftestReport) {
						if len(report.Doubts) == 0 {
							t.Errorf("the report lists no doubt under %v", doubts)
						}
					})
				})
			}
		}
	}
}

func TestSelftestWritesOnlyWhenItIsSafe(t *testing.T) {
	on(t, "acr39", func(t *testing.T, d *desk) {
		peek := d.load(rig.FilledCard(t, "sle4442", 1))
		d.mct("selftest --write --code FFFFFF").Want(5, "--yes")
		d.mct("selftest --write --yes").Want(1).Prints("the code is needed")
		d.mct("selftest --write --yes --code 010203").Want(1).Prints("tries left: 2")
		d.mct("selftest --write --yes --code 010203").Want(1).Prints("will not risk another")
		if after := peek(); after.Writes != 0 || after.Counter != 3 {
			t.Fatalf("%d bytes were written, and the counter is %02X", after.Writes, after.Counter)
		}
		d.mct("verify --code FFFFFF").Want(0)
	})
}

func TestSelftestReportHoldsNoneOfTheCardsData(t *testing.T) {
	onEach(t, rig.Families, func(t *testing.T, d *desk) {
		peek := d.load(rig.CardWithImage(t, "sle4442", rig.HealthImage()))
		d.mct("selftest").Want(0, "256 bytes agree", "3 tries left", "Saved mct-selftest.txt and mct-selftest.pcapng.")
		report, trace := rig.ReadFile(t, "mct-selftest.txt"), rig.ReadFile(t, "mct-selftest.pcapng")
		if !bytes.Contains(report, []byte("family:")) || bytes.Contains(append(report, trace...), []byte("Musterstadt")) {
			t.Errorf("the report lacks the family, or it or the trace has the card's data:\n%s", report)
		}
		if peek().Writes != 0 {
			t.Error("the self-test wrote to the card")
		}
	})
}

func TestSelftestOfOtherCards(t *testing.T) {
	on(t, "gempc-twin", func(_ *testing.T, d *desk) {
		d.loadBlank("t1")
		d.mct("selftest").Want(0, "answered with 6D 00")
	})
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		d.loadBlank("mute")
		d.mct("selftest -o mute.txt").Want(1)
		if report := rig.ReadFile(t, "mute.txt"); !bytes.Contains(report, []byte("FAILED")) {
			t.Errorf("%s", report)
		}
	})
}
