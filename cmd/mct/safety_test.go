package main

// These tests hold promises of docs/safety.md that concern many commands at once.
// They judge by the chip, the files and the exit status, so the wording of the messages does not matter.

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"io/fs"
	"maps"
	"math/bits"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
)

// codeJobs has a command line for each job that presents a code, apart from the editor, the batch and the self-test.
// Each has work to do on a card from loadForCodeJobs.
var codeJobs = []string{
	"verify", "change-code", "read --verify --length 64 -f hex", "write --text Hello --offset 0xC0", "write --app F000000001 --text Changed",
	"erase --yes", "restore other.json --permanent", "app add F000000002 --size 8", "protect --offset 8 --length 2 --permanent",
}

// secretCodes has an old, a new and a wrong code for each kind of card. No output has these bytes by chance.
var secretCodes = map[string]struct{ old, next, wrong string }{
	"sle4442": {old: "C7D9EB", next: "B5CDE3", wrong: "9BD7C5"},
	"sle4428": {old: "C7D9", next: "B5CD", wrong: "9BD7"},
}

// cardWithOldCode returns a blank card that has the old one of its kind's secretCodes.
func cardWithOldCode(t rig.T, kind string) *virtual.Card {
	card := rig.Card(t, kind)
	secret, _ := card.Secret()
	copy(secret.Code, rig.Hex("%s", secretCodes[kind].old))
	return card
}

// loadForCodeJobs loads a card with an application, its old secret code and the given flaws. It sets MCT_CODE and MCT_NEW_CODE.
func (d *desk) loadForCodeJobs(kind string, flaws ...string) *virtual.Card {
	d.t.Helper()
	codes := secretCodes[kind]
	d.env["MCT_CODE"], d.env["MCT_NEW_CODE"] = codes.old, codes.next
	if _, err := os.Stat("other.json"); err != nil {
		d.load(rig.FilledCard(d.t, kind, 1))
		d.mct("backup other.json").Want(0)
	}
	card := cardWithOldCode(d.t, kind)
	d.load(card)
	d.mct("app add F000000001 --text Hello").Want(0)
	d.slot.Do(func() { rig.Flawed(d.t, card, flaws...) })
	return card
}

// onBothCodeCards runs f for an SLE4442 and an SLE4428 in each of the readers.
func onBothCodeCards(t *testing.T, readers []string, f func(t *testing.T, d *desk, kind string)) {
	for _, kind := range slices.Sorted(maps.Keys(secretCodes)) {
		t.Run(kind, func(t *testing.T) { onEachModel(t, readers, func(t *testing.T, d *desk) { f(t, d, kind) }) })
	}
}

// countProgramming returns a function that says how often the chip has programmed anything since: data, counter, code or protection.
func (d *desk) countProgramming(card *virtual.Card) func() int {
	count := 0
	d.slot.Do(func() { card.Chip.Content().OnWrite = func(int) { count++ } })
	return func() (n int) {
		d.slot.Do(func() { n = count })
		return n
	}
}

func TestReadingJobsAndDryRunsProgramNothing(t *testing.T) {
	jobs := []string{
		"info", "read -f hex", "backup -", "compare --data 0102 --offset 0x40", "app list", "selftest",
		"write --data 0102 --offset 0x40 --dry-run", "write --data A2131084 --allow-header --dry-run", "erase --yes --dry-run",
		"restore other.json --permanent --dry-run", "app add F000000002 --size 8 --dry-run", "protect --offset 8 --length 2 --permanent --dry-run",
	}
	onEachModel(t, rig.ByDepth([]string{"acr39"}, rig.Families, rig.Families), func(t *testing.T, d *desk) {
		succeeded := map[string]bool{}
		for _, kind := range []string{"sle4442", "sle4428", "sle4418", "24c02", "24c32"} {
			d.load(rig.FilledCard(t, kind, 1))
			d.mct("backup other.json --type %s", kind) // a reader that cannot read this card keeps the backup of the last one
			for _, card := range []*virtual.Card{rig.Card(t, kind), rig.FilledCard(t, kind, 2)} {
				peek := d.load(card)
				d.env["MCT_CODE"] = fmt.Sprintf("%X", peek().Code) // so that a job could write if it tried
				programmed := d.countProgramming(card)
				for _, stated := range []string{"auto", kind} {
					for _, job := range jobs {
						o := d.mct("%s --type %s", job, stated)
						succeeded[job] = succeeded[job] || o.Status == 0 || o.Status == int(exitDifferent)
						if n := programmed(); n != 0 {
							t.Errorf("%s has programmed the %s %d times", o.Command, kind, n)
							programmed = d.countProgramming(card)
						}
					}
				}
			}
		}
		for job, ok := range succeeded {
			if !ok {
				t.Errorf("mct %s has failed on every card, so it was not tested", job)
			}
		}
	})
}

func TestEditorsDryRunProgramsNothing(t *testing.T) {
	onModel(t, rig.Reader(t, "omnikey3121"), func(t *testing.T, d *desk) {
		// The same keys without the flag show that they would write.
		for flags, writes := range map[string]bool{"--dry-run": false, "": true} {
			card := rig.Card(t, "sle4432")
			d.load(card)
			programmed := d.countProgramming(card)
			d.edit(flags, func(u *editorUser) {
				u.press("CAFE^S^Y^Q")
				if !u.hasQuit {
					u.press("^Y") // discard the edits
				}
			}).Want(0)
			if n := programmed(); (n > 0) != writes {
				t.Errorf("mct edit %s has programmed the card %d times", flags, n)
			}
		}
	})
}

func TestWrongCodeCostsEachJobOneTryAndNothingElse(t *testing.T) {
	onBothCodeCards(t, rig.ByDepth([]string{"omnikey3121", "ftdi"}, rig.Families, rig.Families), func(t *testing.T, d *desk, kind string) {
		for _, job := range codeJobs {
			card := d.loadForCodeJobs(kind)
			before := rig.Peek(d.slot.Reader, card)
			d.mct("%s --code %s", job, secretCodes[kind].wrong).Want(int(exitWrongCode))
			after, user := rig.Peek(d.slot.Reader, card), rig.UserSize(card)
			if lost := bits.OnesCount8(before.Counter) - bits.OnesCount8(after.Counter); lost != 1 {
				t.Errorf("mct %s has cost %d tries", job, lost)
			}
			if !bytes.Equal(after.Memory[:user], before.Memory[:user]) || !bytes.Equal(after.Code, before.Code) || !slices.Equal(after.Locked, before.Locked) {
				t.Errorf("mct %s has changed the card", job)
			}
		}
	})
}

func TestNoJobSpendsTheLastTryUnasked(t *testing.T) {
	onBothCodeCards(t, []string{"omnikey3121"}, func(t *testing.T, d *desk, kind string) {
		for _, job := range codeJobs {
			card := d.loadForCodeJobs(kind)
			secret, _ := card.Secret()
			d.slot.Do(func() { secret.SetTries(1) })
			programmed := d.countProgramming(card)
			d.mct("%s --code %s", job, secretCodes[kind].wrong).Want(int(exitRefused))
			if n := programmed(); n != 0 {
				t.Errorf("mct %s has programmed the card %d times", job, n)
			}
			d.mct("%s --last-try", job).Want(0) // so the last try was the only reason for the refusal
		}
	})
}

func TestNoJobLeavesTheCardOpen(t *testing.T) {
	onBothCodeCards(t, []string{"acr39", "ftdi"}, func(t *testing.T, d *desk, kind string) {
		run := func(job string, status exitCode, flaws ...string) {
			card := d.loadForCodeJobs(kind, flaws...)
			// While another program is connected, pcscd does not power the card down, which would close it too.
			other, err := d.slot.Connect(d.slot.Name, pcsc.Shared, pcsc.AnyProtocol)
			rig.Check(t, err)
			d.mct("%s", job).Want(int(status))
			d.slot.Do(func() {
				if card.IsOpen() {
					t.Errorf("mct %s has left the card open", job)
				}
			})
			rig.Check(t, other.Disconnect(pcsc.Leave))
		}
		for _, job := range codeJobs {
			run(job, 0)
		}
		run("write --data 00 --offset 0xC0", exitNotWritten, "stuck-bit=0xC0:0")
		run("change-code", exitNotWritten, "stuck-code-bit=1:3")
	})
}

// filesIn returns the regular files under the folders.
func filesIn(t *testing.T, folders ...string) (paths []string) {
	for _, folder := range folders {
		rig.Check(t, filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && entry.Type().IsRegular() {
				paths = append(paths, path)
			}
			return err
		}))
	}
	return paths
}

// wantNoCode fails if text has a code as raw bytes, in hex, or as Go and JSON print a slice of bytes.
func wantNoCode(t *testing.T, what, text string, codes ...string) {
	t.Helper()
	for _, digits := range codes {
		code := rig.Hex("%s", digits)
		forms := []string{string(code), base64.RawStdEncoding.EncodeToString(code), strings.Trim(fmt.Sprint(code), "[]")}
		for _, format := range []string{"%X", "%x", "% X", "% x"} {
			forms = append(forms, fmt.Sprintf(format, code))
		}
		for _, form := range forms {
			if strings.Contains(text, form) {
				t.Errorf("%s has the code %s, as %q", what, digits, form)
			}
		}
	}
}

// leaveEveryKindOfFile runs jobs on SLE4442 cards that between them leave every file which the tool keeps about a card.
// It returns all that the jobs have printed. It needs the fake clock.
func (d *desk) leaveEveryKindOfFile() (printed string) {
	codes := secretCodes["sle4442"]
	note := func(o rig.Outcome) { printed += o.Stdout + o.Stderr }
	pulled := func(card *virtual.Card, bytes int, job string) {
		d.slot.Do(func() { card.Chip.Content().Tear.After(bytes) })
		note(d.mct("%s", job).Want(int(exitUnavailable)))
	}
	d.loadForCodeJobs("sle4442")
	for _, job := range []string{"backup card.json", "read --verify -o card.bin", "selftest --write --yes"} {
		note(d.mct("%s", job).Want(0))
	}
	pulled(d.loadForCodeJobs("sle4442"), 3, "change-code")
	pulled(d.loadForCodeJobs("sle4442"), 3, "write --app F000000001 --text 'A longer text'")

	// One batch ends with its card done. The other is stopped after a pull in the middle of the change of code.
	rig.WriteFile(d.t, "cards.csv", fmt.Appendf(nil, "text@0x20,code,new code\nAda,%s,%s\n", codes.old, codes.next))
	d.load(cardWithOldCode(d.t, "sle4442"))
	note(d.mct("batch cards.csv --log done.csv").Want(0))
	card := cardWithOldCode(d.t, "sle4442")
	peek := d.load(card)
	d.slot.Do(func() { card.Chip.Content().Tear.After(5) }) // the mark, the row's three bytes, and the first byte of the code
	defer time.AfterFunc(time.Minute, d.signals.interrupt).Stop()
	note(d.mct("batch cards.csv --log pulled.csv").Want(130))
	if code := fmt.Sprintf("%X", peek().Code); code == codes.old || code == codes.next {
		d.t.Fatalf("the card was not pulled during its change of code: it has %s", code)
	}
	rig.Check(d.t, os.Remove("cards.csv")) // it is the user's own file, and holds the codes

	state := filepath.Join(d.env["XDG_STATE_HOME"], "mct")
	for _, pattern := range []string{"done.csv", "pulled.csv.state", "mct-selftest.pcapng", state + "/batch.key", state + "/unfinished/*"} {
		if found, _ := filepath.Glob(pattern); len(found) == 0 {
			d.t.Fatalf("there is no file %s", pattern)
		}
	}
	return printed
}

func TestNoMessageOrSavedFileHoldsACode(t *testing.T) {
	onModel(t, rig.Reader(t, "omnikey3121"), func(t *testing.T, d *desk) {
		codes := secretCodes["sle4442"]
		wantNone := func(what, text string) {
			t.Helper()
			wantNoCode(t, what, text, codes.old, codes.next, codes.wrong)
		}
		for _, job := range codeJobs {
			// The last code is too long, as after a slip of the finger.
			for _, flags := range []string{"", "--json", "--code " + codes.wrong, "--code " + codes.old + "0"} {
				d.loadForCodeJobs("sle4442")
				o := d.mct("%s %s", job, flags)
				wantNone("the output of "+o.Command, o.Stdout+o.Stderr)
			}
		}
		wantNone("the output", d.leaveEveryKindOfFile())
		for _, path := range filesIn(t, ".", d.env["XDG_STATE_HOME"]) {
			wantNone(path, string(rig.ReadFile(t, path)))
		}
	})
}

func TestFilesWithACardsDataAreReadableOnlyByTheirOwner(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0))
	onModel(t, rig.Reader(t, "omnikey3121"), func(t *testing.T, d *desk) {
		d.leaveEveryKindOfFile()
		for _, path := range filesIn(t, ".", d.env["XDG_STATE_HOME"]) {
			info, err := os.Stat(path)
			rig.Check(t, err)
			isForSharing := strings.HasPrefix(path, "mct-selftest.")
			if mode := info.Mode().Perm(); mode != 0o600 && !isForSharing {
				t.Errorf("%s has the mode %o", path, mode)
			}
		}
	})
}

// transactionCheck counts the commands that are sent to a card, and fails the test for each one outside a transaction.
type transactionCheck struct {
	pcsc.Context
	t        *testing.T
	commands int
}

func (c *transactionCheck) Connect(reader string, mode pcsc.ShareMode, protocols pcsc.Protocol) (pcsc.Card, error) {
	card, err := c.Context.Connect(reader, mode, protocols)
	if err != nil {
		return nil, err
	}
	return &transactionCheckCard{Card: card, check: c}, nil
}

type transactionCheckCard struct {
	pcsc.Card
	check    *transactionCheck
	hasBegun bool
}

func (c *transactionCheckCard) BeginTransaction() error {
	c.hasBegun = true
	return c.Card.BeginTransaction()
}

func (c *transactionCheckCard) Transmit(command []byte) ([]byte, error) {
	c.check.commands++
	if !c.hasBegun {
		c.check.t.Errorf("% .4X was sent outside a transaction", command)
	}
	return c.Card.Transmit(command)
}

func TestEveryJobRunsInATransaction(t *testing.T) {
	onModel(t, rig.Reader(t, "omnikey3121"), func(t *testing.T, d *desk) {
		check := &transactionCheck{Context: d.slot.Context, t: t}
		d.pcscd = func() (pcsc.Context, error) { return check, nil }
		for _, job := range append([]string{"info", "backup -", "selftest --write --yes"}, codeJobs...) {
			d.loadForCodeJobs("sle4442")
			check.commands = 0
			d.mct("%s", job).Want(0)
			if check.commands == 0 {
				t.Errorf("no command of mct %s was seen", job)
			}
		}
	})
}
