package driver

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"ifdmct/ifdhandler"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual/chip"
)

type moment struct {
	at time.Duration
	chip.Pins
}

func readEdges(t *testing.T, name string) (moments []moment) {
	text, err := os.ReadFile(rig.Shared(t, "data/captures/sle4442/sle4442_"+name+".edges.csv"))
	rig.Check(t, err)
	for _, line := range strings.Fields(string(text))[1:] {
		f := strings.Split(line, ",")
		micros, err := strconv.Atoi(f[0])
		rig.Check(t, err)
		moments = append(moments, moment{time.Duration(micros) * time.Microsecond, chip.Pins{VCC: true, IO: f[1] == "1", CLK: f[2] == "1", RST: f[3] == "1"}})
	}
	return moments
}

// decodeTwoWire reads the wires as a logic analyser would. It calls output for each bit that the card sends.
func decodeTwoWire(moments []moment, output func(index int)) (lines []string) {
	var bits []bool
	label, want := "", 0 // what is being collected, and how many bits
	finish := func() (data []byte) {
		data = make([]byte, len(bits)/8)
		for i, bit := range bits[:8*len(data)] {
			data[i/8] |= map[bool]byte{true: 1}[bit] << (i % 8)
		}
		if label != "" && len(data) > 0 {
			lines = append(lines, fmt.Sprintf("%s % X", label, data))
		}
		label, bits = "", nil
		return data
	}
	resetPulse := false
	for i := 1; i < len(moments); i++ {
		was, now := moments[i-1], moments[i]
		rise, steady := now.CLK && !was.CLK, now.CLK && was.CLK
		switch {
		case now.RST || !now.VCC:
			finish()
			resetPulse = resetPulse || rise
		case was.RST && resetPulse:
			label, want, resetPulse = "ATR", 32, false
		case rise && label != "":
			bits = append(bits, now.IO)
			if label != "CMD" {
				output(i)
				if len(bits) == want {
					finish()
				}
			}
		case steady && was.IO && !now.IO && label == "":
			label = "CMD"
		case steady && !was.IO && now.IO && label == "CMD":
			command := finish()
			want = map[byte]int{0x30: 8 * (256 - int(command[1])), 0x31: 32, 0x34: 32}[command[0]]
			if want > 0 {
				label = "OUT"
			}
		}
	}
	finish()
	return lines
}

func transcript(t *testing.T, name string) []string {
	text, err := os.ReadFile(rig.Shared(t, "data/captures/sle4442/sle4442_"+name+".txt"))
	rig.Check(t, err)
	return slices.DeleteFunc(strings.Split(strings.TrimSpace(string(text)), "\n"), func(line string) bool { return strings.HasPrefix(line, "CLK") })
}

func TestSLE4442ModelAgainstRealCaptures(t *testing.T) {
	blank, err := os.ReadFile(rig.Shared(t, "data/captures/sle4442/main_memory.bin"))
	rig.Check(t, err)
	for _, name := range []string{"atr", "psc_correct", "psc_wrong", "read_main_memory", "write_cafe1337_offset_30"} {
		t.Run(name, func(t *testing.T) {
			moments, sends := readEdges(t, name), map[int]bool{}
			if lines := decodeTwoWire(moments, func(i int) { sends[i] = true }); !slices.Equal(lines, transcript(t, name)) {
				t.Fatalf("the decoder disagrees with the transcript: %.60q", lines)
			}
			model := rig.Card(t, "sle4442").Chip.(*chip.TwoWire)
			wantEqual(t, "the blank is the real one", slices.Equal(model.Memory, blank), true)
			model.Drive(0, chip.Pins{VCC: true, IO: true})
			if strings.HasPrefix(name, "write") {
				model.Unlock()
			}
			for i, m := range moments {
				model.Drive(m.at, m.Pins)
				if sends[i] && model.IO() != m.IO {
					t.Fatalf("at %v the model's I/O is %t", m.at, model.IO())
				}
			}
			t.Logf("%d bits agree", len(sends))
		})
	}
}

func containsRun(lines, run []string) bool {
	return strings.Contains("\n"+strings.Join(lines, "\n")+"\n", "\n"+strings.Join(run, "\n")+"\n")
}

func TestOurWaveformsDecodeAsTheRealReaders(t *testing.T) {
	for name, script := range map[string][]string{
		"atr": nil, "psc_correct": {"FF 20 00 00 03 FF FF FF"}, "psc_wrong": {"FF 20 00 00 03 01 23 45"}, "read_main_memory": {"FF B0 00 00 00"},
		"write_cafe1337_offset_30": {"FF 20 00 00 03 FF FF FF", "FF D6 00 30 04 CA FE 13 37"},
	} {
		want := decodeTwoWire(readEdges(t, name), func(int) {})
		rig.Run(t, name, func(t *testing.T) {
			b := connected(t, "ftdi", rig.Card(t, "sle4442"))
			moments := probe(b)
			rig.Check(t, b.power(ifdhandler.Reset))
			for _, command := range script {
				_, err := b.Transmit(rig.Hex("%s", command))
				rig.Check(t, err)
			}
			got := withoutRepeats(decodeTwoWire(moments(), func(int) {}))
			if strings.HasPrefix(name, "write") {
				want = want[:4] // compare only the writes: the driver also reads before them, and reads back only what it wrote
			} else if !slices.Equal(got[len(got)-len(want):], want) {
				t.Errorf("got %.40q", got)
			}
			wantEqual(t, "the same commands", containsRun(got, want), true)
		})
	}
}

// withoutRepeats leaves out each read that repeats the one before it with the same result. The driver reads twice, where the real
// reader read once.
func withoutRepeats(events []string) (kept []string) {
	for _, event := range events {
		kept = append(kept, event)
		if n := len(kept); n >= 4 && strings.HasPrefix(event, "OUT") && slices.Equal(kept[n-4:n-2], kept[n-2:]) {
			kept = kept[:n-2]
		}
	}
	return kept
}

func probe(b *testbed) func() []moment {
	var moments []moment
	b.reader.Do(func() {
		b.reader.Socket(0).Probe = func(now time.Duration, p chip.Pins) { moments = append(moments, moment{now, p}) }
	})
	return func() []moment { return locked(b.reader, func() []moment { return slices.Clone(moments) }) }
}

func TestFTDIContactOrderAndTransfers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := open(t, rig.Reader(t, "ftdi"), rig.Card(t, "sle4442"))
		moments := probe(b)
		rig.Check(t, b.connect())
		before := b.reader.Stats()
		_, err := b.Transmit(rig.Hex("FF B0 00 00 00"))
		rig.Check(t, err)
		wantEqual(t, "transfers for a whole card, out and in", b.reader.Stats().Since(before).Bulk, 2)
		rig.Check(t, b.power(ifdhandler.PowerDown))

		var levels []chip.Pins
		for _, m := range moments() {
			levels = append(levels, m.Pins)
		}
		activation := []chip.Pins{{VCC: true}, {VCC: true, IO: true}, {VCC: true, IO: true, RST: true}, {VCC: true, IO: true, RST: true, CLK: true}}
		deactivation := []chip.Pins{{VCC: true, IO: true}, {VCC: true}, {}}
		wantEqual(t, "order", slices.Equal(levels[:4], activation) && slices.Equal(levels[len(levels)-3:], deactivation), true)
	})
}
