//go:build bench

package main

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/careful"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/pseudo"
)

// This is the benchmark of whole jobs, whose method docs/performance.md describes. It is written as a test, because only a test can
// use the fake clock. On that clock the driver's pauses are exact, and every run gives the same figures.

// speedJob is a job whose time is measured.
type speedJob struct {
	name    string
	isBlank bool // the card is blank before the job
	// content returns what the job writes, and where; it is nil for a job that only reads.
	content func(t memcard.Type) (address int, data []byte)
	command string
}

func userStart(t memcard.Type) int { return pick(t.Bus == memcard.I2C, 0, 32) }

func randomData(t memcard.Type) (int, []byte) {
	return userStart(t), rig.Random(2, t.UserSize()-userStart(t))
}

func erasedData(t memcard.Type) (int, []byte) {
	return userStart(t), blank(t.UserSize() - userStart(t))
}

func randomRow(memcard.Type) (int, []byte) { return 0x20, rig.Random(2, 64) }

var speedJobs = []speedJob{
	{name: "read", command: "read -o out.bin"},
	{name: "backup", command: "backup out.json"},
	{name: "write-blank", isBlank: true, content: randomData, command: "write in.bin --format raw --offset START"},
	{name: "write-over", content: randomData, command: "write in.bin --format raw --offset START"},
	{name: "erase", content: erasedData, command: "erase --yes"},
	{name: "batch", isBlank: true, content: randomRow},
}

func (j speedJob) card(t *testing.T, kind memcard.Type) *virtual.Card {
	card := rig.Card(t, kind.Name)
	if !j.isBlank {
		address, data := userStart(kind), rig.Random(1, kind.UserSize())
		copy(card.Chip.Content().Memory[address:kind.UserSize()], data)
	}
	return card
}

func timed(r *virtual.Reader, f func()) time.Duration {
	var before, after time.Duration
	r.Do(func() { before = r.Elapsed() })
	f()
	r.Do(func() { after = r.Elapsed() })
	return after - before
}

// profile is the time of a job, broken down by the kind of call that it was spent in.
type profile map[string]time.Duration

var profileColumns = []string{"size", "read", "prot", "code", "write", "reset"}

func kindOfCommand(command []byte) string {
	switch ins := command[1]; {
	case ins == 0xB2:
		return "prot"
	case ins == 0xB1, ins == 0x20:
		return "code"
	case ins == 0x30 && command[3] == 6:
		return "write"
	case ins == 0x30, ins == pseudo.OwnInstruction && (command[2] == pseudo.CheckContact || command[2] == pseudo.MeasureStep):
		return "read"
	}
	return "size"
}

// profiled wraps a PC/SC context and its card, and adds the time of each call to a profile.
type profiled struct {
	pcsc.Context
	pcsc.Card
	reader *virtual.Reader
	took   profile
}

func (p profiled) Connect(reader string, mode pcsc.ShareMode, protocol pcsc.Protocol) (_ pcsc.Card, err error) {
	p.Card, err = p.Context.Connect(reader, mode, protocol)
	return p, err
}

func (p profiled) Transmit(command []byte) (response []byte, err error) {
	p.took[kindOfCommand(command)] += timed(p.reader, func() { response, err = p.Card.Transmit(command) })
	return response, err
}

func (p profiled) Disconnect(disposition pcsc.Disposition) (err error) {
	p.took["reset"] += timed(p.reader, func() { err = p.Card.Disconnect(disposition) })
	return err
}

// byTool runs the job with mct, and checks its result.
func (j speedJob) byTool(t *testing.T, readerName string, kind memcard.Type) (took time.Duration, parts profile) {
	parts = profile{}
	onModel(t, rig.Reader(t, readerName), func(t *testing.T, d *desk) {
		d.pcscd = func() (pcsc.Context, error) {
			return profiled{Context: d.slot.Context, reader: d.slot.Reader, took: parts}, nil
		}
		if kind.CodeBytes != 0 {
			d.env["MCT_CODE"] = fmt.Sprintf("%X", blank(kind.CodeBytes))
		}
		card := j.card(t, kind)
		want := bytes.Clone(card.Chip.Content().Memory[:kind.UserSize()])
		command := j.command
		if j.content != nil {
			address, data := j.content(kind)
			copy(want[address:], data)
			rig.WriteFile(t, "in.bin", data)
			writeCSV(t, fmt.Sprintf("hex@%d", address), fmt.Sprintf("%X", rig.Random(3, len(data))), fmt.Sprintf("%X", data))
			command = strings.ReplaceAll(command, "START", fmt.Sprint(address))
		}
		if j.name == "batch" {
			batch := d.startBatch("--type " + kind.Name)
			batch.give(j.card(t, kind), "Done")
			synctest.Wait()
			d.slot.Remove()
			d.slot.AwaitCard(t, false)
			synctest.Wait()
			clear(parts)
			took = timed(d.slot.Reader, func() {
				d.slot.Insert(card)
				batch.Expect("Done")
				batch.Expect("All 2")
			})
		} else {
			d.load(card)
			took = timed(d.slot.Reader, func() { d.mct("%s", command).Want(0) })
		}
		rig.WantBytes(t, "the chip", rig.Peek(d.slot.Reader, card).Memory[:len(want)], want)
		if saved, err := os.ReadFile("out.bin"); j.name == "read" && (err != nil || len(saved) != kind.Size || !bytes.HasPrefix(saved, want)) {
			t.Errorf("the file differs from the card: %v", err)
		}
	})
	return took, parts
}

// byProgram runs the job with the careful program.
func (j speedJob) byProgram(t *testing.T, readerName string, kind memcard.Type, keepsRules bool) (took time.Duration) {
	synctest.Test(t, func(t *testing.T) {
		virtualReader := rig.Reader(t, readerName)
		virtualReader.Insert(j.card(t, kind))
		p := careful.Open(t.Context(), t, virtualReader, defaultSettings(t), kind)
		p.KeepsRules = keepsRules
		p.PowerUp()
		took = timed(virtualReader, func() {
			switch j.name {
			case "read":
				p.Read()
			case "backup":
				p.Backup()
			case "batch":
				p.PowerUp()
				fallthrough
			default:
				p.Write(j.content(kind))
			}
		})
	})
	return took
}

func (j speedJob) measure(t *testing.T, reader string, kind memcard.Type) {
	tool, parts := j.byTool(t, reader, kind)
	baseline, floor := j.byProgram(t, reader, kind, false), j.byProgram(t, reader, kind, true)
	fmt.Printf("%-12s %-8s %-13s %6.2f %6.2f %9d %7d", j.name, kind.Name, reader,
		tool.Seconds()/baseline.Seconds(), floor.Seconds()/baseline.Seconds(), baseline.Milliseconds(), tool.Milliseconds())
	for _, column := range profileColumns {
		fmt.Printf(" %6d", parts[column].Milliseconds())
		tool -= parts[column]
	}
	fmt.Printf(" %6d\n", tool.Milliseconds())
}

func TestSpeedOfWholeJobs(t *testing.T) {
	fmt.Printf("Times are in ms.\n%-12s %-8s %-13s %6s %6s %9s %7s", "job", "card", "reader", "ratio", "floor", "baseline", "mct =")
	for _, column := range profileColumns {
		fmt.Printf(" %6s", column)
	}
	fmt.Println(" detect")
	for _, j := range speedJobs {
		for _, name := range []string{"sle4442", "sle4428", "24c16", "24c64", "24c256"} {
			kind, _ := memcard.TypeNamed(name)
			for _, reader := range rig.Families {
				if reader == "au9520" && kind.Bus == memcard.I2C && (j.content != nil || kind.AddressBytes == 2) {
					continue // this reader cannot write I2C cards, and reads only those with one address byte
				}
				t.Run(j.name+"/"+name+"/"+reader, func(t *testing.T) { j.measure(t, reader, kind) })
			}
		}
	}
}
