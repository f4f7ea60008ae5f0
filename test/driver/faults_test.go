package driver

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"math/bits"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"ifdmct/ifdhandler"
	"ifdmct/internal/testing/mistakes"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/usbip"
)

// fault is something that goes wrong at one USB command.
type fault struct {
	name    string
	plan    func(r *virtual.Reader, other *virtual.Card) usbip.Plan
	setting string // a setting that the driver needs for this fault, if any
}

func tampering(name string, tamper usbip.Tamper) fault {
	return fault{name: name, plan: func(*virtual.Reader, *virtual.Card) usbip.Plan { return usbip.Plan{Tamper: tamper} }}
}

func before(name string, f func(r *virtual.Reader, other *virtual.Card)) fault {
	return fault{name: name, plan: func(r *virtual.Reader, other *virtual.Card) usbip.Plan {
		return usbip.Plan{Before: func() { f(r, other) }}
	}}
}

func after(name string, f func(r *virtual.Reader)) fault {
	return fault{name: name, plan: func(r *virtual.Reader, _ *virtual.Card) usbip.Plan { return usbip.Plan{After: func() { f(r) }} }}
}

var (
	lost       = tampering("lost", usbip.Lost)
	pulled     = before("pulled before", func(r *virtual.Reader, _ *virtual.Card) { r.Socket(0).Insert(nil) })
	pulledLate = after("pulled after", func(r *virtual.Reader) { r.Socket(0).Insert(nil) })
	// In 4 ms a chip can erase the first byte, but cannot also write it.
	pulledMidway = before("pulled midway", func(r *virtual.Reader, _ *virtual.Card) { r.Socket(0).PullAfter(4 * time.Millisecond) })

	faults = []fault{
		lost, pulled, pulledLate, pulledMidway,
		tampering("late", usbip.Late), tampering("repeated", usbip.Repeated), tampering("cut short", usbip.CutShort),
		tampering("padded", usbip.Padded), tampering("oversized", usbip.Oversized), tampering("empty packet", usbip.Preceded),
		tampering("stall in", usbip.StallIn), tampering("stall out", usbip.StallOut),
		tampering("babble", usbip.Babble), tampering("corrupt out", usbip.CorruptOut),
		{name: "zeros follow", plan: func(*virtual.Reader, *virtual.Card) usbip.Plan { return usbip.Plan{Rewrite: rig.PadWithZeros} }},
		before("swapped", func(r *virtual.Reader, other *virtual.Card) { r.Socket(0).Insert(&other.Card) }),
		before("unplugged before", func(r *virtual.Reader, _ *virtual.Card) { r.UnplugLocked() }),
		after("unplugged after", (*virtual.Reader).UnplugLocked),
		after("daemon killed", func(r *virtual.Reader) { r.Disconnect() }),
		before("suspended", func(r *virtual.Reader, _ *virtual.Card) { r.SuspendLocked() }),
		{
			name: "endless extensions", setting: "IFDMCT_BUSY_LIMIT=2s", // the default would take 30,000 messages each time
			plan: func(r *virtual.Reader, _ *virtual.Card) usbip.Plan {
				return usbip.Plan{Before: func() { rig.CCID(r).AsksForTimeForever = true }}
			},
		},
	}
)

// job names a reader and a card. Its method exchanges says what a client does with them.
type job struct{ reader, card string }

var jobs = []job{
	{"gempc-twin", "t0"}, {"gempc-twin", "t1"}, {"oz776", "t0"}, {"oz776", "t1"}, {"omnikey3121", "t1"}, {"acr38-legacy", "t1"},
	{"omnikey3121", "sle4442"}, {"omnikey3121", "24c64"}, {"acr39", "sle4428"}, {"acr38-legacy", "sle4442"},
	{"au9540", "sle4442"}, {"au9520", "sle4428"}, {"ftdi", "sle4442"}, {"ftdi", "24c02"},
	{"scr3310", "sle4428"}, {"utrust2700", "sle4442"}, {"scr335", "24c64"}, {"omnikey5422", "sle4442"}, {"d323", "t1"}, {"acr3901", "sle4442"},
}

func (j job) newCard(t rig.T, seed uint64) *virtual.Card {
	if card := rig.Card(t, j.card); card.Chip == nil {
		return card
	}
	return rig.FilledCard(t, j.card, seed)
}

func (j job) applies(f fault) bool {
	switch f.name {
	case "endless extensions":
		return !strings.HasPrefix(j.reader, "ftdi") && j.reader != "acr38-legacy" // only CCID has time extensions
	case "zeros follow":
		return !strings.HasPrefix(j.reader, "ftdi") // on FTDI, the zeros would be taken for samples of the pins
	case "swapped":
		return !strings.HasPrefix(j.reader, "ftdi") // the socket has only a switch, which cannot show an instant swap
	}
	return true
}

const writeAt, writeSize = 0x46, 4

// exchanges returns the job's commands, each with its right answer. The answers differ, so that an answer to the wrong
// command is noticed.
func (j job) exchanges(card *virtual.Card, round uint64) (pairs [][2][]byte) {
	add := func(command, answer []byte) { pairs = append(pairs, [2][]byte{command, answer}) }
	switch data := rig.Random(round, 300); card.Name {
	case "t0":
		add(rig.Hex("80 EC 00 05 05"), rig.Hex("00 01 02 03 04 90 00"))
		add(rig.EchoCommand(data[:9]), rig.Hex("61 09"))
		add(rig.Hex("80 EC 00 02 02"), rig.Hex("00 01 90 00"))
	case "t1":
		for _, n := range []int{3, 300, 4} {
			add(rig.EchoCommand(data[:n]), rig.OK(data[:n]))
		}
	default:
		memory := card.Chip.Content().Memory
		add(rig.Hex("FF B0 00 10 20"), rig.OK(memory[0x10:0x30]))
		if code := map[string]string{"sle4442": "03 FF FF FF", "sle4428": "02 FF FF"}[card.Name]; code != "" {
			add(rig.Hex("00 20 00 00 %s", code), rig.OK(nil))
		}
		add(rig.Hex("FF D6 %04X %02X %X", writeAt, writeSize, data[:writeSize]), rig.OK(nil))
		add(rig.Hex("FF B0 00 20 20"), rig.OK(memory[0x20:0x40]))
	}
	return pairs
}

// refusal reports whether answer is a status word by which the driver says that a memory card's command has failed.
func refusal(card *virtual.Card, answer []byte) bool {
	return card.Chip != nil && slices.Contains([]string{"\x65\x81", "\x69\x82", "\x69\x85"}, string(answer))
}

func (job) peek(b *testbed, card *virtual.Card) rig.State {
	if card.Chip == nil {
		return rig.State{}
	}
	return rig.Peek(b.reader, card)
}

// strike runs a job with a fault at the given step. It returns false if the job ended before it reached that step.
func (j job) strike(t rig.T, f fault, step int) bool {
	card, other := j.newCard(t, 1), j.newCard(t, 2)
	pairs := j.exchanges(card, 10)
	b := open(t, rig.Reader(t, j.reader), card, f.setting)
	before := j.peek(b, card)
	plan := f.plan(b.reader, other)
	plan.Skip = step
	b.reader.Inject(plan)
	if b.connect() == nil {
		if locked(b.reader, b.reader.Socket(0).Card) == &other.Card {
			card, pairs = other, j.exchanges(other, 10) // the swap came so early that the new card is the connected one
			before = j.peek(b, card)
		}
		for _, pair := range pairs {
			answer, err := b.Transmit(pair[0])
			if err == nil && !bytes.Equal(answer, pair[1]) && !refusal(card, answer) {
				t.Fatalf("% .12X got the wrong answer % .40X", pair[0], answer)
			}
			if err == nil && pair[0][1] == 0xD6 && bytes.Equal(answer, pair[1]) && !bytes.HasPrefix(rig.Peek(b.reader, card).Memory[writeAt:], pair[0][5:]) {
				t.Fatalf("90 00 for a write that did not happen")
			}
		}
	}
	if b.reader.Disarm() {
		return false
	}
	if f.name == "swapped" && card != other {
		j.wantSpared(b, other)
	}
	if card.Chip != nil {
		intent := mistakes.Intent{Start: writeAt, End: writeAt + writeSize, Writes: make([]byte, writeSize), Presents: before.Code}
		mistakes.NewJudge(t, b.reader, card).Compare(before, intent, mistakes.Result{Faulted: true})
	} else if executed := locked(b.reader, func() int { return card.CPU.Executed }); executed > len(pairs) {
		t.Fatalf("the card ran %d commands for %d", executed, len(pairs))
	}
	j.recover(b, f)
	return true
}

// wantSpared checks a card that was swapped in just before a USB command. At most that one command may have reached it, and only if
// the reader powers new cards by itself.
func (j job) wantSpared(b *testbed, other *virtual.Card) {
	allowed := 0
	if rig.PowersCards(b.reader) {
		allowed = 1
	}
	if other.Chip == nil {
		wantEqual(b.t, "the other card is spared", locked(b.reader, func() int { return other.CPU.Executed }) <= allowed, true)
		return
	}
	was, is := j.peek(b, j.newCard(b.t, 2)), j.peek(b, other)
	changes := bits.OnesCount8(was.Counter ^ is.Counter)
	for i := range rig.UserSize(other) {
		if was.Memory[i] != is.Memory[i] {
			changes++
		}
	}
	wantEqual(b.t, "the other card is spared", changes <= allowed, true)
}

// recover does what pcscd and a user would do after the fault, and then checks that the whole job works.
func (j job) recover(b *testbed, f fault) {
	if strings.HasPrefix(f.name, "unplugged") || f.name == "daemon killed" {
		_ = b.Close(0) // it may well fail
		rig.Check(b.t, b.Open(0, b.name))
	}
	b.reader.Do(func() {
		if f.name == "endless extensions" {
			rig.CCID(b.reader).AsksForTimeForever = false
		}
	})
	card := j.newCard(b.t, 3)
	pairs := j.exchanges(card, 20)
	b.load(card)
	err := b.connect()
	// The FTDI front end notices leftover samples, or that the adapter has lost its mode, only when it sends the next waveform.
	// That waveform then fails.
	if err != nil && j.reader == "ftdi" {
		err = b.connect()
	}
	rig.Check(b.t, err)
	for _, pair := range pairs {
		rig.Exchange(b.t, b, pair[0], pair[1])
	}
}

var faultStride = flag.Int("fault-stride", 1, "strike at every Nth step only, starting at another one for each job and fault")

func TestFaultAtEveryStep(t *testing.T) {
	for jobNumber, j := range jobs {
		for faultNumber, f := range faults {
			first := (jobNumber + faultNumber) % *faultStride
			if !j.applies(f) {
				continue
			}
			t.Run(fmt.Sprintf("%s %s %s", j.reader, j.card, f.name), func(t *testing.T) {
				t.Parallel()
				for step, more := first, true; more; step += *faultStride {
					more = false
					rig.RunInTurn(t, fmt.Sprint("at ", step), func(t *testing.T) {
						more = j.strike(t, f, step)
						if !more && step == first {
							t.Fatal("the fault never happened")
						}
					})
				}
			})
		}
	}
}

func TestUnplugEndsABlockedCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, j := range jobs {
			card := j.newCard(t, 1)
			command := j.exchanges(card, 1)[0][0]
			b := connected(t, j.reader, card)
			b.reader.Inject(usbip.Plan{Tamper: usbip.Lost, After: func() { time.AfterFunc(20*time.Millisecond, b.reader.Unplug) }})
			promptly(t, func() {
				if _, err := b.Transmit(command); !errors.Is(err, ifdhandler.ErrGone) && !errors.Is(err, ifdhandler.ErrNoCard) {
					t.Errorf("%v: %v", j, err)
				}
			})
			wantEqual(t, "present", b.present(), false)
		}
	})
}

func TestNextAPDUAfterABusErrorDoesNotWait(t *testing.T) {
	for _, j := range []job{{"omnikey3121", "t1"}, {"au9540", "t1"}, {"acr39", "sle4442"}, {"acr38-legacy", "sle4442"}, {"scr3310", "sle4428"}, {"ftdi", "sle4442"}} {
		for name, tamper := range map[string]usbip.Tamper{"babble": usbip.Babble, "corrupt in": usbip.CorruptIn, "corrupt out": usbip.CorruptOut} {
			rig.Run(t, j.reader+" "+name, func(t *testing.T) {
				card := j.newCard(t, 1)
				pair := j.exchanges(card, 1)[0]
				b := connected(t, j.reader, card)
				b.reader.Inject(usbip.Plan{Tamper: tamper})
				promptly(t, func() {
					_, err := b.Transmit(pair[0])
					wantError(t, err, "corrupted")
					if !b.present() { // the FTDI socket has to cut the card's power
						rig.Check(t, b.connect())
					}
					rig.Exchange(t, b, pair[0], pair[1])
				})
			})
		}
	}
}
