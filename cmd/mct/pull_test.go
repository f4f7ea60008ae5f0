package main

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"ifdmct/cmd/mct/internal/selftest"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/chip"
)

// pulledJob is a command that writes, with the commands that prepare a blank card for it. In all of them, TYPE stands for the card's
// type.
type pulledJob struct {
	name, command string
	before        []string
	cards         []string // by default, all of pulledCards
	typeUnknown   bool     // if false, the type of an I2C card without a header is stated before the job
}

var (
	allPulledCards = []string{"sle4442", "24c02", "sle4428", "24c16", "24c64", "24c16-atr"}
	pulledCards    = rig.ByDepth(allPulledCards[:2], allPulledCards, allPulledCards)
	sleCards       = []string{"sle4442", "sle4428"}

	oneApplication  = []string{"app add F000000001 --label Notes --text first --type TYPE"}
	twoApplications = append(slices.Clone(oneApplication), "app add F000000002 --text second --size 8")
	someText        = []string{"write --text 'An older text' --offset 0x7A --type TYPE"}
	longText        = strings.Repeat("0123456789", 12) + "abcdef"
)

var pulledJobs = []pulledJob{
	{name: "write on a blank", command: "write --text 'Grace Hopper' --offset 0x7A"},
	{name: "write on a blank of unknown type", command: "write --text 'Grace Hopper' --offset 0x7A", cards: []string{"24c02", "24c64"}, typeUnknown: true},
	{name: "write over data", command: "write --text Ada --length 13 --offset 0x7A", before: someText},
	{name: "write the header", command: "write --data A2131084 --allow-header", cards: []string{"sle4442"}},
	{name: "restore", command: "restore card.json", before: slices.Concat(oneApplication, []string{"backup card.json", "erase --yes"}, someText)},
	{
		name: "restore and lock", command: "restore card.json --permanent", cards: sleCards,
		before: []string{"write --text 0042 --offset 8", "protect --offset 8 --length 4 --permanent", "backup card.json", "NEW CARD"},
	},
	{name: "erase text", command: "erase --yes", before: someText},
	{name: "erase applications", command: "erase --yes", before: twoApplications},
	{name: "first application", command: "app add F000000001 --label Notes --text first --type TYPE"},
	{
		name: "first application, with the DIR moved", command: "app add F000000001 --text first --allow-header", cards: []string{"sle4442"},
		before: []string{"protect --offset 0x15 --length 6 --permanent"},
	},
	{name: "second application", command: "app add F000000002 --label More --text second", before: oneApplication},
	{name: "third application", command: "app add F000000003 --text third --size 6", before: twoApplications},
	{name: "longer content", command: "write --app F000000001 --text 'a longer note'", before: twoApplications},
	{name: "shorter content", command: "write --app F000000001 --text A", before: twoApplications},
	{
		name: "content that moves behind a longer length", command: "write --app F000000001 --offset 126 --text end", cards: allPulledCards[:2],
		before: []string{"app add F000000001 --type TYPE --text " + longText},
	},
}

// run runs a command, with the card's type in place of TYPE.
func (d *desk) run(command, kind string) rig.Outcome {
	return d.mct("%s", strings.ReplaceAll(command, "TYPE", strings.TrimSuffix(kind, "-atr")))
}

// prepareFor loads a blank card and runs the job's preparing commands on it. It returns a function that makes copies of that card.
func (d *desk) prepareFor(job pulledJob, kind string) (newCard func() *virtual.Card) {
	d.env["MCT_CODE"] = map[string]string{"sle4442": "FFFFFF", "sle4428": "FFFF"}[kind]
	peek := d.loadBlank(kind)
	for _, command := range job.before {
		if command == "NEW CARD" {
			peek = d.loadBlank(kind)
		} else {
			d.run(command, kind).Want(0)
		}
	}
	start := peek()
	return func() *virtual.Card {
		card := rig.Card(d.t, kind)
		copy(card.Chip.Content().Memory, start.Memory)
		copy(card.Chip.Content().Locked, start.Locked)
		return card
	}
}

func (d *desk) loadFor(job pulledJob, card *virtual.Card, kind string) (peek func() rig.State) {
	peek = d.load(card)
	if !job.typeUnknown && rig.IsI2C(card) && card.Chip.Content().Memory[0] == 0xFF {
		d.run("info --type TYPE", kind).Want(0)
	}
	return peek
}

var rerunAdvice = regexp.MustCompile(`Running this again( with --type \w+)? writes what is still missing`)

// runWithPull runs a command on the card in the reader, and pulls the card once that many bytes have been programmed.
func (d *desk) runWithPull(card *virtual.Card, bytes int, command, kind string) rig.Outcome {
	d.slot.Reader.Do(func() { card.Chip.Content().Tear.After(bytes) })
	defer d.slot.Reader.Do(func() { card.Chip.Content().Tear = chip.Tear{} })
	return d.run(command, kind)
}

// pull calls runWithPull. It returns the command that the error message advises, or "" if the job finished before the pull.
func (d *desk) pull(card *virtual.Card, bytes int, command, kind string) (next string) {
	d.t.Helper()
	outcome := d.runWithPull(card, bytes, command, kind)
	if outcome.Status == 0 {
		return ""
	}
	advice := rerunAdvice.FindStringSubmatch(outcome.Want(3, "taken out").Stderr)
	if advice == nil {
		d.t.Fatalf("after %d bytes, there is no advice in: %s", bytes, outcome.Stderr)
	}
	return command + strings.TrimPrefix(advice[1], " with")
}

func wantState(t *testing.T, what string, got, want rig.State) {
	t.Helper()
	rig.WantBytes(t, what, got.Memory, want.Memory)
	rig.WantBytes(t, what+", the counter and code", got.Security, want.Security)
	if !slices.Equal(got.Locked, want.Locked) {
		t.Fatalf("%s: other bytes are protected", what)
	}
}

// eachPulledJob runs f for every job and card. A soak test uses every reader for each of them. Other runs use one reader for each, in
// turn.
func eachPulledJob(t *testing.T, f func(t *testing.T, d *desk, job pulledJob, kind string)) {
	readers, turn := []string{"omnikey3121", "acr39", "scr3310", "au9540", "ftdi", "acr38-legacy", "omnikey5422"}, 0
	for _, job := range pulledJobs {
		for _, kind := range pick(job.cards == nil, pulledCards, job.cards) {
			turn++
			one := readers[turn%len(readers):][:1]
			for _, reader := range rig.ByDepth(one, one, readers) {
				t.Run(job.name+"/"+kind+"/"+reader, func(t *testing.T) {
					onModel(t, rig.Reader(t, reader), func(t *testing.T, d *desk) { f(t, d, job, kind) })
				})
			}
		}
	}
}

func TestPullAtEveryByteOfEveryJob(t *testing.T) {
	eachPulledJob(t, func(t *testing.T, d *desk, job pulledJob, kind string) {
		newCard := d.prepareFor(job, kind)
		peek := d.loadFor(job, newCard(), kind)
		d.run(job.command, kind).Want(0)
		want := peek()
		for bytes := 0; ; bytes++ {
			card := newCard()
			d.loadFor(job, card, kind)
			next := d.pull(card, bytes, job.command, kind)
			if next == "" && bytes == 0 {
				t.Fatal("the job has written nothing")
			}
			if next == "" {
				return
			}
			peek := d.load(card)
			if bytes%3 == 1 { // a second pull, while the advice is followed
				next = cmp.Or(d.pull(card, 2, next, kind), "info")
				d.load(card)
			}
			d.run(next, kind).Want(0)
			wantState(t, fmt.Sprintf("pulled after %d bytes", bytes), peek(), want)
		}
	})
}

func TestPullAtEveryByteOfACodeChange(t *testing.T) {
	twoCodes := regexp.MustCompile(`has the code (\w+) or (\w+)\. Insert it again, and run .mct change-code. with the first`)
	onEachModel(t, rig.Families, func(t *testing.T, d *desk) {
		for kind, codes := range map[string][2]string{"sle4442": {"A0B0C0", "123456"}, "sle4428": {"A0B0", "1234"}} {
			for first := range 8 {
				for _, second := range []int{0, 1, 2, 99} {
					card := rig.Card(t, kind)
					peek := d.load(card)
					d.mct("change-code --code %s --new-code %s", strings.Repeat("F", len(codes[0])), codes[0]).Want(0)
					candidates := codes[:1]
					for _, bytes := range []int{first, second, 99} {
						d.load(card)
						change := func(code string) rig.Outcome {
							return d.runWithPull(card, bytes, fmt.Sprintf("change-code --code %s --new-code %s", code, codes[1]), kind)
						}
						outcome := change(candidates[0])
						if outcome.Status == int(exitWrongCode) {
							outcome = change(candidates[1])
						}
						if outcome.Status == 0 {
							break
						}
						candidates = twoCodes.FindStringSubmatch(outcome.Want(3, " or ").Stderr)[1:]
					}
					if state := peek(); fmt.Sprintf("%X", state.Code) != codes[1] || state.Counter != map[string]byte{"sle4442": 7, "sle4428": 0xFF}[kind] {
						t.Fatalf("%s, pulled after %d and %d bytes: code %X, counter %02X", kind, first, second, state.Code, state.Counter)
					}
				}
			}
		}
	})
}

func TestPullNamesNoByteOfACodeThatWasNotSeen(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		d.env["MCT_CODE"], d.env["MCT_NEW_CODE"] = "FFFFFF", "123456"
		card := rig.Card(t, "sle4442")
		peek := d.load(card)
		d.runWithPull(card, 5, "change-code", "").Want(3, "the code [new old old] or the code [new new old]").Lacks("12").Lacks("34")
		d.load(card)
		d.mct("change-code --code 12FFFF").Want(4)
		d.mct("change-code --code 1234FF").Want(0)
		rig.WantBytes(t, "the counter and code", peek().Security, rig.Hex("07 12 34 56"))
	})
}

func TestPullAtEveryByteOfTheSelfTest(t *testing.T) {
	putBack := regexp.MustCompile(`To put that back: mct (.*)`)
	onModel(t, rig.Reader(t, "omnikey3121"), func(t *testing.T, d *desk) {
		d.env["MCT_CODE"] = "FFFFFF"
		for _, kind := range []string{"sle4442", "24c16"} {
			for bytes := 0; bytes <= 2*selftest.WriteRange.Length; bytes++ {
				card := rig.FilledCard(t, kind, 1)
				peek := d.load(card)
				want := peek()
				advice := putBack.FindStringSubmatch(d.runWithPull(card, bytes, "selftest --write --yes", kind).Want(1, "To put that back").Stderr)
				d.load(card)
				d.mct("%s", advice[1]).Want(0)
				wantState(t, fmt.Sprintf("%s, pulled after %d bytes", kind, bytes), peek(), want)
			}
		}
	})
}

// onEachModel is onEach for a sweep, which needs the fake clock.
func onEachModel(t *testing.T, readers []string, f func(*testing.T, *desk)) {
	for _, name := range readers {
		t.Run(name, func(t *testing.T) { onModel(t, rig.Reader(t, name), f) })
	}
}

func TestPullAtEveryByteThatIsLocked(t *testing.T) {
	onEachModel(t, rig.Families, func(t *testing.T, d *desk) {
		const protect, length = "protect --offset 8 --length 4 --permanent", 4
		for kind, code := range map[string]string{"sle4442": "FFFFFF", "sle4428": "FFFF"} {
			d.env["MCT_CODE"] = code
			peek := d.loadBlank(kind)
			d.mct(protect).Want(0)
			d.mct("backup card.json").Want(0)
			want := peek()
			for _, job := range []string{protect, "restore card.json --permanent"} {
				for last := 8; last < 8+length; last++ {
					card := rig.Card(t, kind)
					store := card.Chip.Content()
					store.OnWrite = func(int) {
						if store.Locked[last] {
							store.OnWrite = nil
							store.Tear.Now()
						}
					}
					peek := d.load(card)
					d.mct("%s", job).Want(3, "Running this again protects the remaining bytes")
					d.load(card)
					d.mct("%s", job).Want(0)
					wantState(t, fmt.Sprintf("%s, pulled at %d", job, last), peek(), want)
				}
			}
		}
	})
}

// A write that is larger than the chip's page wraps within the page. A pull then leaves bytes that have neither their old nor their
// new value.
func TestPulledJobIsFinishedOnAChipWithSmallPages(t *testing.T) {
	onModel(t, rig.Reader(t, "au9540"), func(t *testing.T, d *desk) {
		job := pulledJob{before: oneApplication, command: "app add F000000002 --text " + longText[:60]}
		newCard := d.prepareFor(job, "24c16")
		for bytes := 1; bytes < 40; bytes++ {
			card := rig.Flawed(t, newCard(), "page=8")
			d.load(card)
			next := d.pull(card, bytes, job.command, "24c16")
			d.load(card)
			d.run(next, "24c16").Want(0)
		}
	})
}
