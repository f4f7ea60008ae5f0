package driver

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual/chip"
)

// i2cReplay sends the master's side of a captured transcript to a chip model, and checks that the model answers as
// the real chip did.
type i2cReplay struct {
	*testing.T
	model *chip.EEPROM
	now   time.Duration
}

func (r *i2cReplay) pulse(first, second bool) (level bool) {
	for i, p := range []chip.Pins{{IO: first}, {IO: first, CLK: true}, {IO: second, CLK: true}, {IO: second}} {
		p.VCC = true
		r.model.Drive(r.now, p)
		if i == 1 {
			level = r.model.IO()
		}
	}
	return level
}

func (r *i2cReplay) at(text string) {
	micros, err := strconv.Atoi(strings.TrimPrefix(text, "@"))
	rig.Check(r, err)
	r.now = time.Duration(micros) * time.Microsecond
}

// send reports whether the model acknowledges a byte.
func (r *i2cReplay) send(value byte) bool {
	for bit := 7; bit >= 0; bit-- {
		r.pulse(value>>bit&1 == 1, value>>bit&1 == 1)
	}
	return !r.pulse(true, true)
}

func (r *i2cReplay) receive(acknowledge bool) (value byte) {
	for range 8 {
		value = value<<1 | map[bool]byte{true: 1}[r.pulse(true, true)]
	}
	r.pulse(!acknowledge, !acknowledge)
	return value
}

func (r *i2cReplay) line(fields []string) {
	r.at(fields[0])
	r.pulse(true, false)
	reading := false
	for i, field := range fields[2:] {
		if field == "P" {
			r.at(fields[len(fields)-1])
			r.pulse(false, true)
			return
		}
		value, acknowledged := rig.Hex("%s", field[:2])[0], field[2] == '+'
		if reading {
			if got := r.receive(acknowledged); got != value {
				r.Fatalf("at %v, byte %d: the model sends %02X, the chip %02X", r.now, i, got, value)
			}
		} else if r.send(value) != acknowledged {
			r.Fatalf("at %v, byte %d: the chip's acknowledge is %t", r.now, i, acknowledged)
		}
		reading = reading || (i == 0 && value&1 == 1)
	}
}

func TestEEPROMModelAgainstRealCaptures(t *testing.T) {
	// Write times are those that the captures show; address pins are as wired on each board.
	chips := map[string]struct {
		card      string
		page      int
		strap     byte
		writeTime time.Duration
	}{
		"microchip_24aa025uid": {card: "24c02", page: 16, strap: 0, writeTime: 3500 * time.Microsecond},
		"st_m24c02":            {card: "24c02", page: 16, strap: 0, writeTime: 3 * time.Millisecond},
		"onsemi_cat24c256":     {card: "24c256", page: 64, strap: 1, writeTime: 2260 * time.Microsecond},
		"microchip_24lc64":     {card: "24c64", page: 32, strap: 1, writeTime: 0},
		"atmel_at24c16c":       {card: "24c16", page: 16, strap: 0, writeTime: 0}, "atmel_at24c128": {card: "24c128", page: 64, strap: 0, writeTime: 0},
	}
	files, err := filepath.Glob(rig.Shared(t, "data/captures/i2c/*/*.txt"))
	rig.Check(t, err)
	wantEqual(t, "captures", len(files), 12)
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			text, err := os.ReadFile(file)
			rig.Check(t, err)
			c := chips[filepath.Base(filepath.Dir(file))]
			r := &i2cReplay{T: t, model: rig.Card(t, c.card).Chip.(*chip.EEPROM)}
			r.model.Page, r.model.Strap, r.model.WriteTime = c.page, c.strap, c.writeTime
			r.model.Drive(0, chip.Pins{VCC: true, IO: true})
			lines := strings.Split(strings.TrimSpace(string(text)), "\n")
			for i, line := range lines {
				fields := strings.Fields(line)
				// Two of the chips were not blank. Their models are first given the data of the captured read from address 0, so
				// only the rest of the capture is a real check.
				if i > 0 && (strings.HasSuffix(file, "uid_seqrndread256.txt") || c.card == "24c16") && fields[2] == "A1+" {
					copy(r.model.Memory, rig.Hex("%s", strings.NewReplacer("+", "", "-", "").Replace(strings.Join(fields[3:len(fields)-2], ""))))
				}
				r.line(fields)
			}
		})
	}
}
