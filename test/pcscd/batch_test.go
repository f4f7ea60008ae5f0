//go:build pcscd

package pcscd

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"time"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/daemon"
)

// runningBatch is `mct batch`, which says one line for each card.
type runningBatch struct {
	t *testing.T
	*exec.Cmd
	lines chan string
}

func startBatch(t *testing.T, arguments ...string) runningBatch {
	b := runningBatch{t: t, Cmd: exec.Command("mct", append([]string{"batch", "--permanent"}, arguments...)...), lines: make(chan string, 16)}
	output, err := b.StdoutPipe()
	rig.Check(t, err)
	b.Stderr = b.Stdout
	rig.Check(t, b.Start())
	t.Cleanup(b.kill)
	go func() {
		defer close(b.lines)
		for scanner := bufio.NewScanner(output); scanner.Scan(); {
			b.lines <- scanner.Text()
		}
	}()
	b.expect("cards to do")
	return b
}

func (b runningBatch) kill() { _, _ = b.Process.Kill(), b.Wait() }

func (b runningBatch) expect(part string) {
	b.t.Helper()
	select {
	case line := <-b.lines:
		if !strings.Contains(line, part) {
			b.t.Fatalf("it says %q, want %q", line, part)
		}
	case <-time.After(rig.Patience):
		b.t.Fatalf("it has not said %q", part)
	}
}

func TestBatchOfTwoHundred(t *testing.T) {
	const count = 200
	_, slots := start(t, daemon.Config{}, "acr39")
	slot := slots[0]
	inTempDir(t)
	t.Setenv("MCT_CODE", "FFFFFF")
	file := "Members\r\n\r\nid;text@0x08;text@0x20;new code;lock\r\n"
	for i := range count {
		file += fmt.Sprintf("=%d;%04d;Member %[1]d;00C%03[1]X;0x08-0x0B\r\n", i, i)
	}
	write(t, "cards.csv", []byte(file))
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
			b.expect("Insert this card again")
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
		b.expect("Done")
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
				b.expect(other.says)
			}
		}
	}
	for _, card := range late {
		slot.Load(t, card)
		b.expect("Done")
	}
	b.expect("All 200 cards are done")
	rig.Check(t, b.Wait())

	given := map[int]bool{}
	for _, card := range cards {
		state, row := rig.Peek(slot.Reader, card), -1
		_, _ = fmt.Sscanf(string(state.Memory[8:12]), "%d", &row)
		want := rig.Card(t, "sle4442").Chip.Content().Memory
		copy(want[8:], fmt.Sprintf("%04d", row))
		copy(want[32:], fmt.Sprint("Member ", row))
		wantBytes(t, fmt.Sprint("row ", row), state.Memory, want)
		wantBytes(t, fmt.Sprint("the counter and code of row ", row), state.Security, rig.Hex("07 00C%03X", row))
		if given[row] || fmt.Sprint(state.Locked[7:13]) != "[false true true true true false]" {
			t.Fatalf("row %d: given before %t, locked %v", row, given[row], state.Locked)
		}
		given[row] = true
	}
	if state := rig.Peek(slot.Reader, stranger); state.Counter != 3 || state.Writes != 0 {
		t.Errorf("the card with another code has the counter %03b, and %d writes", state.Counter, state.Writes)
	}
	log := read(t, "cards.log.csv")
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
	sh(t, "test ! -e cards.log.csv.state; mct batch cards.csv --permanent").want(0, "All 200 cards are done")
}

func TestBatchOnEveryFamily(t *testing.T) {
	onEveryFamilyAndCard(t, func(t *testing.T, kind string, load func(*virtual.Card) func() rig.State) {
		file := map[string]string{
			"sle4442": "text@0x10,new code,lock\nAda,010203,0x10\nGrace,040506,0x10",
			"sle4428": "text@0x110,new code,lock\nAda,0102,0x110\nGrace,0405,0x110",
			"24c16":   "text@0x110\nAda\nGrace",
		}[kind]
		write(t, "cards.csv", []byte(file))
		first, second := rig.Card(t, kind), rig.Card(t, kind)
		first.Chip.Content().Tear.After(2)
		peekFirst := load(first)
		b := startBatch(t, "cards.csv", "--type", kind)
		b.expect("Insert this card again")
		peekSecond := load(second)
		b.expect("Done: line 3")
		load(first)
		b.expect("Done: line 2")
		b.expect("All 2")
		at := map[bool]int{true: 0x10, false: 0x110}[kind == "sle4442"]
		for name, state := range map[string]rig.State{"Ada\xFF\xFF": peekFirst(), "Grace": peekSecond()} {
			wantBytes(t, name, state.Memory[at:][:5], []byte(name))
			if kind != "24c16" && (!state.Locked[at] || !strings.Contains(file, fmt.Sprintf("%s,%X,", strings.ReplaceAll(name, "\xFF", ""), state.Code))) {
				t.Errorf("%q has the code %X, locked %t", name, state.Code, state.Locked[at])
			}
		}
	})
}

func TestBatchChecksTheFileFirst(t *testing.T) {
	inTempDir(t)
	write(t, "cards.csv", []byte("text@0x20,new code,lock\nAda,010203,\nGrace,040506,0x20\n"))
	sh(t, "mct batch cards.csv --type sle4442").want(2, "line 3", "cannot be locked")
	sh(t, "mct batch cards.csv").want(5, "--permanent")
	sh(t, "mct batch cards.csv --dry-run; test ! -e cards.log.csv").want(0, "47 72 61 63 65", "2 cards to do")
	sh(t, "mct batch cards.csv --permanent --log cards.csv").want(2, "no log of a batch")
	write(t, "one.csv", []byte("text@0x20\nAda\n"))
	onBench(t, "", "mct batch one.csv").want(2, "MCT_CODE")
	onBench(t, "", "export MCT_CODE=FFFFFF; mct batch one.csv; mct slot insert -c sle4442; mct batch one.csv --redo 2; mct read -f text").want(0, "csv.\nAda")
}
