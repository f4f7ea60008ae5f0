//go:build pcscd

package pcscd

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/daemon"
)

// runningBatch is a running `mct batch`, which prints one line for each card.
type runningBatch struct {
	*exec.Cmd
	rig.Lines
}

func startBatch(t *testing.T, arguments ...string) runningBatch {
	b := runningBatch{Cmd: exec.Command("mct", append([]string{"batch", "--permanent"}, arguments...)...)}
	output, err := b.StdoutPipe()
	rig.Check(t, err)
	b.Stderr = b.Stdout
	rig.Check(t, b.Start())
	t.Cleanup(b.kill)
	b.Lines = rig.Follow(t, output)
	b.Expect("cards to do")
	return b
}

func (b runningBatch) kill() { _, _ = b.Process.Kill(), b.Wait() }

func TestBatchOfTwoHundred(t *testing.T) {
	if handedOff(t) {
		return
	}
	const count = 200
	_, slots := start(t, daemon.Config{}, "acr39")
	slot := slots[0]
	inTempDir(t)
	t.Setenv("MCT_CODE", "FFFFFF")
	file := "Members\r\n\r\nid;text@0x08;text@0x20;new code;lock\r\n"
	for i := range count {
		file += fmt.Sprintf("=%d;%04d;Member %[1]d;00C%03[1]X;0x08-0x0B\r\n", i, i)
	}
	rig.WriteFile(t, "cards.csv", []byte(file))
	b := startBatch(t, "cards.csv")

	var cards, late []*virtual.Card
	stranger := rig.Card(t, "sle4442")
	stranger.Chip.Content().Security[1] = 0
	for i := range count {
		card := rig.Card(t, "sle4442")
		cards = append(cards, card)
		// These pulls fall on every byte of the data and of the code.
		if i%10 == 1 && i/10 < 15 {
			card.Chip.Content().Tear.After(i / 10)
			slot.Remove()
			slot.AwaitCard(t, false)
			slot.Insert(card)
			b.Expect("Insert this card again")
			if i%20 == 1 {
				late = append(late, card)
				continue
			}
		}
		if i == 100 || i == 111 {
			b.kill()
			slot.Remove()
			slot.AwaitCard(t, false)
			b = startBatch(t, "cards.csv")
		}
		slot.Load(t, card)
		b.Expect("Done")
		if i == 5 || i == 120 {
			for _, other := range []struct {
				card *virtual.Card
				says string
			}{
				{card: stranger, says: map[int]string{5: "wrong code", 120: "lost a try"}[i]}, {card: cards[0], says: "done already"},
				{card: rig.Card(t, "sle4428"), says: "batch is of sle4442"}, {card: rig.Card(t, "t1"), says: "processor card"},
				{card: rig.FilledCard(t, "sle4442", 1), says: "other data"}, {card: rig.Card(t, "mute"), says: "aside"},
			} {
				slot.Load(t, other.card)
				b.Expect(other.says)
			}
		}
	}
	for _, card := range late {
		slot.Load(t, card)
		b.Expect("Done")
	}
	b.Expect("All 200 cards are done")
	rig.Check(t, b.Wait())

	given := map[int]bool{}
	for _, card := range cards {
		state, row := rig.Peek(slot.Reader, card), -1
		_, _ = fmt.Sscanf(string(state.Memory[8:12]), "%d", &row)
		want := rig.Card(t, "sle4442").Chip.Content().Memory
		copy(want[8:], fmt.Sprintf("%04d", row))
		copy(want[32:], fmt.Sprint("Member ", row))
		rig.WantBytes(t, fmt.Sprint("row ", row), state.Memory, want)
		rig.WantBytes(t, fmt.Sprint("the counter and code of row ", row), state.Security, rig.Hex("07 00C%03X", row))
		if given[row] || fmt.Sprint(state.Locked[7:13]) != "[false true true true true false]" {
			t.Fatalf("row %d: given before %t, locked %v", row, given[row], state.Locked)
		}
		given[row] = true
	}
	if state := rig.Peek(slot.Reader, stranger); state.Counter != 3 || state.Writes != 0 {
		t.Errorf("the card with another code has the counter %03b, and %d writes", state.Counter, state.Writes)
	}
	log := rig.ReadFile(t, "cards.log.csv")
	entries, err := csv.NewReader(bytes.NewReader(log)).ReadAll()
	rig.Check(t, err)
	done := map[string]int{}
	for _, e := range entries {
		if e[2] == "done" {
			done[e[3]]++
		}
	}
	for i := range count {
		if done[fmt.Sprint("'=", i)] != 1 || bytes.Contains(log, fmt.Appendf(nil, "00C%03X", i)) {
			t.Fatalf("row %d is logged %d times, or with its code", i, done[fmt.Sprint("'=", i)])
		}
	}
	rig.Sh(t, "test ! -e cards.log.csv.state; mct batch cards.csv --permanent").Want(0, "All 200 cards are done")
}

func TestDoneAndSetAsideLookAndSoundDifferent(t *testing.T) {
	if handedOff(t, rig.Python) {
		return
	}
	inTempDir(t)
	rig.WriteFile(t, "cards.csv", []byte("id,serial text@0x08,name text@0x20\n7,0001,Ada\n"))
	// The first card rejects the code. Pressing Enter then inserts a blank card.
	const batch = `mct virtual --code 111111 -- sh -c 'mct batch cards.csv --code FFFFFF --log $$.log & read line; mct slot insert --card sle4442; wait'`
	screen := onTerminal(t, batch, "aside", "")
	before, after, _ := strings.Cut(screen, "\x1b[1;32m[1/1] Done: line 2, 7 (Ada)")
	if !strings.Contains(before, "\x1b[1;37;41mSet this card aside") || strings.Count(before, "\a") != 3 || strings.Count(after, "\a") != 1 {
		t.Errorf("%q", screen)
	}
	if screen := onTerminal(t, "NO_COLOR=1 "+batch, "aside", ""); strings.Contains(screen, "\x1b") || strings.Count(screen, "\a") != 4 {
		t.Errorf("%q", screen)
	}
}
