//go:build pcscd

package pcscd

import (
	"bytes"
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/mistakes"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual/daemon"
)

func TestNoMixOfProgramsAndMistakesHarmsACard(t *testing.T) {
	if handedOff(t) {
		return
	}
	_, slots := start(t, daemon.Config{}, rig.Families...)
	file := filepath.Join(t.TempDir(), "data.bin")
	rapid.Check(t, func(r *rapid.T) {
		slot := slots[rapid.IntRange(0, len(slots)-1).Draw(r, "reader")]
		card := mistakes.DrawCard(r)
		// This connection keeps pcscd from powering the card down at a time of its own choosing.
		slot.Use(r, card, func(pcsc.Card) {
			judge := mistakes.NewJudge(r, slot.Reader, card)
			for range rapid.IntRange(2, 10).Draw(r, "programs") {
				if rapid.Bool().Draw(r, "tool") {
					runTool(t, r, slot, judge, file)
				} else {
					runProgram(r, slot, judge)
				}
			}
		})
	})
}

// runProgram connects, and sends random commands. It usually disconnects without a reset, so the next program may
// find the card open.
func runProgram(r *rapid.T, slot rig.Slot, judge *mistakes.Judge) {
	c, err := slot.Connect(slot.Name, pcsc.Shared, pcsc.AnyProtocol)
	if err != nil {
		judge.WantBrokenHeader()
		return
	}
	for range rapid.IntRange(1, 5).Draw(r, "steps") {
		for _, command := range judge.DrawCommands(r) {
			if len(command) >= 4 && judge.Send(c, command) != nil { // pcscd refuses shorter ones itself
				judge.WantBrokenHeader()
			}
		}
	}
	disposition := pcsc.Leave
	if rapid.IntRange(0, 4).Draw(r, "reset") == 4 {
		disposition = pcsc.Reset
		judge.PoweredUp()
	}
	if c.Disconnect(disposition) != nil {
		judge.WantBrokenHeader()
	}
}

type toolReport struct {
	Data      string
	LeftAlone []struct{ Offset, Length int } `json:"left_alone"`
}

func runTool(t *testing.T, r *rapid.T, slot rig.Slot, judge *mistakes.Judge, file string) {
	arguments, intent := drawJob(t, r, judge, file)
	if rapid.IntRange(0, 2).Draw(r, "forced") == 2 {
		arguments += " --type " + rapid.SampledFrom(append(mistakes.Types, "auto")).Draw(r, "type")
	}
	r.Logf("mct %s", arguments)
	before := judge.Now()
	judge.DrawWrongBit(r)
	judge.Watch(intent, func() mistakes.Result {
		o := rig.Sh(t, "mct %s --json --reader '%s'", arguments, slot.Name)
		if o.Status == 5 && !bytes.Equal(before.Memory, judge.Now().Memory) {
			r.Fatalf("status 5, but the card has changed: %s", o.Stderr)
		}
		if o.Status != 0 {
			return mistakes.Result{}
		}
		var report toolReport
		rig.Check(r, json.Unmarshal([]byte(o.Stdout), &report))
		// A success means that the card holds all the data, except in the areas that the report lists as left alone. It does not
		// always mean that the code was right, because a write presents the code only if it has to.
		for _, area := range report.LeftAlone {
			for address := max(area.Offset, intent.Start); address < min(area.Offset+area.Length, intent.End); address++ {
				intent.Writes[address-intent.Start] = judge.Now().Memory[address]
			}
		}
		return mistakes.Result{Success: true, Data: rig.Hex("%s", report.Data), CodeUnused: intent.End > 0, ReadTwice: true}
	})
	// Whether the tool has reset the card depends on how far it got. So we reset it here, to be sure of its state.
	if c, err := slot.Connect(slot.Name, pcsc.Shared, pcsc.AnyProtocol); err == nil {
		_ = c.Disconnect(pcsc.Reset) // a broken header shows at the next connection
	}
	judge.PoweredUp()
}

func drawJob(t *testing.T, r *rapid.T, judge *mistakes.Judge, file string) (arguments string, intent mistakes.Intent) {
	address, data := judge.DrawRange(r)
	code := judge.DrawCode(r)
	withCode := fmt.Sprintf("--code %X %s", code, rapid.SampledFrom([]string{"--last-try", ""}).Draw(r, "last try"))
	switch job := rapid.SampledFrom([]string{"dump", "write", "read", "verify", "change-code", "protect"}).Draw(r, "job"); job {
	case "dump", "write":
		if job == "dump" {
			size := rapid.SampledFrom([]int{len(judge.Now().Memory), 256, 1024}).Draw(r, "size")
			address, data = 0, bytes.Repeat(data[:1], size)
		}
		rig.WriteFile(t, file, data)
		options := rapid.SampledFrom([]string{"", "", "", "--skip-protected", "--allow-header"}).Draw(r, "options")
		intent = mistakes.Intent{Start: address, End: address + len(data), Writes: data, Presents: code, AllowsHeader: strings.Contains(options, "header")}
		return fmt.Sprintf("write %s -f raw --offset %d %s %s", file, address, options, withCode), intent
	case "read":
		return fmt.Sprintf("read --offset %d --length %d", address, len(data)), mistakes.Intent{Start: address, End: address + len(data), Reads: true}
	case "verify":
		return "verify " + withCode, mistakes.Intent{Presents: code}
	case "change-code":
		next := rig.Random(uint64(address), len(code))
		return fmt.Sprintf("change-code --new-code %X %s", next, withCode), mistakes.Intent{Presents: code, SetsCode: next}
	}
	intent = mistakes.Intent{Start: address, End: address + len(data), Protects: true, Presents: code}
	return fmt.Sprintf("protect --permanent --offset %d --length %d %s", address, len(data), withCode), intent
}
