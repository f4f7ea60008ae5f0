package main

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"testing"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
)

// loadLocked protects the bytes at addresses, loads the card, and puts its code into MCT_CODE.
func (d *desk) loadLocked(card *virtual.Card, addresses ...int) (peek func() rig.State) {
	for _, address := range addresses {
		rig.Check(d.t, card.Protect(address))
	}
	peek = d.load(card)
	d.env["MCT_CODE"] = fmt.Sprintf("%X", peek().Code)
	return peek
}

// adviceIn searches a command's output and errors for pattern, and returns what the pattern's first group matches.
func adviceIn(o rig.Outcome, pattern string) string {
	o.T.Helper()
	found := regexp.MustCompile(pattern).FindStringSubmatch(o.Stdout + o.Stderr)
	if found == nil {
		o.T.Fatalf("%s: no %q in:\n%s%s", o.Command, pattern, o.Stdout, o.Stderr)
	}
	return found[1]
}

// jobsWithACode are the commands that present a code, each with the other flags that it needs.
var jobsWithACode = []string{
	"write --text A", "restore card.json", "erase --yes", "app add F000000002", "write --app F000000001 --text A",
	"protect --offset 8 --length 1 --permanent", "change-code --new-code 123456", "verify", "read --verify",
}

// loadForJobs loads an SLE4442 on which each of jobsWithACode has work to do.
func (d *desk) loadForJobs(job string) (peek func() rig.State) {
	d.loadBlank("sle4442", append(rig.Hex("A2 13 10 91"), make([]byte, 60)...)...)
	d.mct("backup card.json").Want(0)
	peek = d.loadBlank("sle4442")
	if job != "write --text A" {
		d.mct("app add F000000001 --text Hello --code FFFFFF").Want(0)
	}
	return peek
}

func TestAdviceOnTheCodeWorksForEveryJob(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		for _, job := range jobsWithACode {
			peek := d.loadForJobs(job)
			d.mct("verify --code 000000").Want(4)
			d.mct("verify --code 000000").Want(4)
			job += " --code " + adviceIn(d.mct("%s", job).Want(2, "Give it with --code"), `come with (\w+)`)
			d.mct("%s %s", job, adviceIn(d.mct("%s", job).Want(5), `add (--\S+)`)).Want(0)
			if counter := peek().Counter; counter != 7 {
				t.Errorf("%s leaves the counter at %02X", job, counter)
			}
		}
	})
}

func TestAddingTheAdvisedFlagLetsAJobGoAhead(t *testing.T) {
	for _, c := range []struct {
		job     string
		locked  []int
		status  int
		pattern string // finds the flag
		at      int
		want    string
	}{
		{job: "erase", status: 5, pattern: `add (--yes)`, at: 0xF0, want: "FF"},
		{job: "write --data 0102 --offset 8", locked: []int{8}, status: 5, pattern: `add (--skip-protected)`, at: 8, want: "FF 02"},
		{job: "restore other.json", locked: []int{8}, status: 5, pattern: `add (--skip-protected)`, at: 8, want: "FF 22"},
		{job: "restore other.json", pattern: `add (--allow-header)`, want: "A2 13 10 84"},
		{job: "write other.json", pattern: `add (--allow-header)`, want: "A2 13 10 84"},
		{job: "write --data 84 --offset 3", status: 5, pattern: `add (--allow-header)`, want: "A2 13 10 84"},
		{job: "write --data A2131084", status: 5, pattern: `starts at (--offset 0x20)`, at: 0x20, want: "A2 13 10 84"},
		{job: "write --data CAFE", status: 5, pattern: `starts at (--offset 0x20)`, at: 0x20, want: "CA FE"},
		{job: "app add F000000001", locked: []int{0x15}, status: 5, pattern: `add (--allow-header)`, want: "A2 13 10 A0"},
	} {
		t.Run(c.job, func(t *testing.T) {
			atDesk(t, rig.Reader(t, "omnikey3121"), func(t *testing.T, d *desk) {
				d.loadBlank("sle4442", rig.Hex("A2 13 10 84 FF FF 81 15 11 22")...)
				d.mct("backup other.json").Want(0)
				card := rig.Card(t, "sle4442")
				card.Chip.Content().Memory[0xF0] = 0
				peek := d.loadLocked(card, c.locked...)
				d.mct("%s %s", c.job, adviceIn(d.mct("%s", c.job).Want(c.status), c.pattern)).Want(0)
				want := rig.Hex("%s", c.want)
				rig.WantBytes(t, "afterwards", peek().Memory[c.at:][:len(want)], want)
			})
		})
	}
}

func TestAdviceOnTheHeaderIsGivenOnlyWhereItWorks(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		peek := d.loadLocked(rig.Card(t, "sle4442"))
		d.mct("backup card.json").Want(0)
		d.mct("write --data 84 --offset 3 %s", adviceIn(d.mct("write --data 84 --offset 3 --dry-run").Want(0), `It needs (--[\w-]+)`)).Want(0)
		rig.WantBytes(t, "the header", peek().Memory[:4], rig.Hex("A2 13 10 84"))

		d.mct("protect --offset 0 --length 4 --permanent").Want(0)
		d.mct("restore card.json").Want(0).Warns("which is protected").Lacks("--allow-header")

		d.loadBlank("sle4442")
		rig.WriteFile(t, "bad.json", bytes.Replace(rig.ReadFile(t, "card.json"), []byte("A2131091"), []byte("00000000"), 1))
		d.mct("restore bad.json --allow-header --dry-run").Want(0).Warns("could then stop working").Lacks("--offset")
	})
}

func TestAdviceOnLockingWorks(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		wantProtected := func(s rig.State, address int) {
			t.Helper()
			if slices.Index(s.Locked, true) != address {
				t.Fatalf("the first protected byte is not %d: %v", address, s.Locked)
			}
		}
		peek := d.loadLocked(rig.Card(t, "sle4442"))
		d.mct("protect --offset 8").Want(2, "both --offset and --length")
		d.mct("protect --offset 8 --length 1").Want(5, "add --permanent")
		d.mct("protect --offset 8 --length 1 --permanent").Want(0)
		wantProtected(peek(), 8)

		d.mct("backup FILE").Want(0)
		for _, job := range []string{"write FILE", "restore FILE"} {
			peek = d.loadBlank("sle4442")
			d.runCommandsIn(d.mct("%s", job).Want(0).Stdout)
			wantProtected(peek(), 8)
		}
		d.loadLocked(rig.Card(t, "sle4428"))
		d.mct("write FILE").Want(0, "is ignored").Lacks("mct restore")

		// The last three bytes of this SLE4418 look like the counter and code of an SLE4428.
		card := rig.Card(t, "sle4418")
		copy(card.Chip.Content().Memory[1021:], "\xFF\x00\x00")
		peek = d.load(card)
		const job = "protect --offset 40 --length 1 --permanent"
		d.mct("%s %s", job, adviceIn(d.mct(job).Want(5), `give (--type \w+)`)).Want(0)
		wantProtected(peek(), 40)
	})
}

func TestInfoShowsWhatAFailedLockingHasLeft(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		peek := d.loadLocked(rig.Card(t, "sle4428"), 8)
		const job = "protect --offset 8 --length 4 --permanent"
		d.mct("%s --type sle4418", job).Want(6, "`mct info` shows which bytes are protected", "try --type auto")
		d.mct("info").Want(0, "Protected:          0x08\n")
		d.mct("%s --type auto", job).Want(0)
		if locked := peek().Locked; slices.Contains(locked[8:12], false) {
			t.Errorf("protected: %v", locked[:16])
		}
	})
}

func TestLockedApplicationGetsNoAdviceThatLeadsNowhere(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		peek := d.loadLocked(rig.Card(t, "sle4428"))
		d.mct("app add F000000001 --text Hello").Want(0)
		d.mct("protect --offset 0x22 --length 5 --permanent").Want(0)
		d.mct("write --app F000000001 --text Hallo").Want(5, "protected bytes would change: 0x23").Lacks("--skip-protected")
		d.mct("erase --yes").Want(0)
		want := peek().Memory
		d.mct("app add F000000002").Want(5, "in the way", "0x22-0x26", "another card").Lacks("mct erase")
		rig.WantBytes(t, "after the refusal", peek().Memory, want)
	})
}

func TestAdviceOnApplicationsWorks(t *testing.T) {
	onEach(t, []string{"omnikey3121", "acr39"}, func(t *testing.T, d *desk) {
		for _, kind := range []string{"sle4442", "24c16-atr"} {
			peek := d.loadLocked(rig.Card(t, kind))
			d.mct("app list").Want(0, "`mct app add AID` makes one")
			d.mct("write --text Ada").Want(0)
			old := peek().Memory
			d.mct("app add F000000001 --text A --data 41").Want(2, "give --data or --text, not both")
			d.mct("app add F000000001 --text A").Want(5, "`mct backup` saves a card, and `mct erase` clears it")
			d.mct("backup -").Want(0, fmt.Sprintf("%X", old))
			d.mct("erase --yes").Want(0)
			d.mct("app add F000000001 --text A").Want(0)

			d.mct("write --app F000000002 --text B").Want(2, "`mct app list`")
			d.mct("write --app %s --text B", adviceIn(d.mct("app list").Want(0), `^(\w+)`)).Want(0)
			if memory := peek().Memory; !bytes.Contains(memory, []byte("\x40\x01B")) {
				t.Fatalf("the chip holds % .64X", memory)
			}
		}
	})
}

func TestCardThatCanOnlyBeReadGetsNoAdviceToWrite(t *testing.T) {
	on(t, "acr39", func(t *testing.T, d *desk) {
		d.load(rig.FilledCard(t, "24c01", 1))
		d.mct("backup small.json --type 24c01").Want(0)
		peek := d.loadBlank("at88sc102")
		want := peek().Memory
		d.mct("app list").Want(0).Lacks("mct app add")
		d.mct("restore small.json").Want(5, "can only be read").Lacks("mct write")
		d.mct("selftest --write --yes --code 0000").Want(1).Prints("can only be read")
		rig.WantBytes(t, "with all its tries", peek().Memory, want)

		d.runCommandsIn(d.mct("backup card.json").Want(5).Stderr)
		rig.WantBytes(t, "the file's start", rig.ReadFile(t, "FILE")[:10], want[:10])
	})
}

func TestAdviceOnFilesWorks(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		source := d.load(rig.FilledCard(t, "sle4442", 1))().Memory
		warning := d.mct("read --offset 64 --length 24 -o part.bin").Want(0).Warns("--format dump and --format ihex record the address")
		d.mct("read --offset 64 --length 24 -o dump --format dump").Want(0)
		d.mct("read --offset 64 --length 24 -o ihex --format ihex").Want(0)
		for _, file := range []string{"part.bin " + adviceIn(warning, `add (--offset \w+)`), "dump", "ihex"} {
			peek := d.loadLocked(rig.Card(t, "sle4442"))
			d.mct("write %s", file).Want(0)
			rig.WantBytes(t, file, peek().Memory[64:88], source[64:88])
		}

		peek := d.loadBlank("sle4442")
		d.mct("restore dump").Want(2, "`mct write` takes other files")
		d.mct("write dump").Want(0)
		rig.WantBytes(t, "a dump", peek().Memory[64:88], source[64:88])
		rig.WriteFile(t, "cut.json", []byte(d.mct("backup -").Want(0).Stdout[:100]))
		d.mct("restore cut.json").Want(2).Lacks("mct write")
	})
}

func TestAdviceOnReadingWorks(t *testing.T) {
	on(t, "omnikey3121", func(_ *testing.T, d *desk) {
		d.loadBlank("sle4432")
		d.mct("write --text Zoë --encoding latin1").Want(0)
		d.mct("read --format text").Want(0).Warns("Narrow the range with --offset and --length, or give --encoding")
		d.mct("read --format text --offset 0x20 --length 2").Want(0, "Zo").Lacks("Warning")
		d.mct("read --format text --encoding latin1").Want(0, "Zoë").Lacks("Warning")

		d.mct("read --verify").Want(5, "Read it without --code and --verify").Lacks("writing")
		d.mct("read --offset 256").Want(2, "--offset 256 is past the 256 bytes")
		d.mct("read --offset 0x20 --length 0").Want(2, "--length must be at least 1")
		d.mct("read --offset 0x20 --length 1").Want(0, "Z")
	})
}

func TestCodeOfAnSLE4428IsChangedByItsOwnCommands(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		peek := d.loadLocked(rig.Card(t, "sle4428"))
		d.mct("verify --code 0000").Want(4)
		d.mct("write --data FF1234 --offset 1021").Want(5, "`mct verify` restores the counter, and `mct change-code` changes the code")
		d.mct("verify").Want(0)
		d.mct("change-code").Want(2, "Give it with --new-code")
		d.mct("change-code --new-code 1234").Want(0)
		rig.WantBytes(t, "the counter and code", peek().Memory[1021:], rig.Hex("FF 12 34"))
	})
}

func TestBadCommandLineLeadsToItsHelp(t *testing.T) {
	on(t, "omnikey3121", func(_ *testing.T, d *desk) {
		for _, line := range []string{"frobnicate", "app add", "erase --offset 1", "slot tear --after x", "write", "compare"} {
			d.mct("%s", adviceIn(d.mct("%s", line).Want(2), "See `mct ([^`]*)`")).Want(0, "Usage:")
		}
	})
}

func TestAdviceOnTheFlagsOfTextWorks(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		peek := d.loadBlank("sle4432")
		d.mct("write --data 41 --text A").Want(2, "give one FILE, or --data, or --text")
		d.mct("write --text Ada Lovelace").Want(2, "in quotes if it has spaces")
		d.mct("write --data 416461 --length 2").Want(2, "--encoding and --length are for --text")
		d.mct("write --text Ada --length 2").Want(2, "3 bytes, which is more than --length")
		d.mct("write --text Ada --length 3").Want(0)
		rig.WantBytes(t, "the text", peek().Memory[0x20:0x24], []byte("Ada\xFF"))
	})
}
