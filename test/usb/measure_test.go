//go:build usb

package usb

import (
	"fmt"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/daemon"
	"ifdmct/internal/virtual/usbip"
	"ifdmct/protocols/atr"
)

// The tests whose names start with TestMeasure print the figures for docs/performance.md. They fail only if a figure
// cannot be measured.

const theirs, ours = 0, 1

// inTurn runs f with libccid and then with our driver, each in a fresh pcscd.
func inTurn(t *testing.T, f func(t *testing.T, h host, driver int)) {
	if !*measure {
		t.Skip("a measurement: run `make bench`")
	}
	for driver, name := range []string{"libccid", "ifd-mct"} {
		t.Run(name, func(t *testing.T) { f(t, start(t, daemon.Config{Drivers: drivers(t, driver == ours)}), driver) })
	}
}

func report(format string, arguments ...any) { fmt.Printf("RESULT "+format+"\n", arguments...) }

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

func cost(slot rig.Slot, f func()) usbip.Stats {
	before := slot.Stats()
	f()
	return slot.Stats().Since(before)
}

func TestMeasureTransfersAndInsertion(t *testing.T) {
	lines := map[string]*[2]float64{}
	var order []string
	note := func(what string, driver int, value float64) {
		if lines[what] == nil {
			lines[what], order = new([2]float64), append(order, what)
		}
		lines[what][driver] = value
	}
	inTurn(t, func(t *testing.T, h host, driver int) {
		for _, name := range []string{"omnikey3121", "gempc-twin", "scr3310", "acr38"} {
			slot := h.plug(t, rig.Reader(t, name))
			for _, cardName := range []string{"t0", "t1"} {
				slot.Remove()
				slot.AwaitCard(t, false)
				time.Sleep(time.Second) // until the removal's own traffic is over
				var c pcsc.Card
				insertion := cost(slot, func() {
					slot.Insert(rig.Card(t, cardName))
					slot.AwaitCard(t, true)
					var err error
					c, err = slot.Connect(slot.Name, pcsc.Shared, pcsc.AnyProtocol)
					rig.Check(t, err)
				})
				note(fmt.Sprintf("insertion to connected in modelled ms, %s %s", name, cardName), driver, milliseconds(insertion.Modelled()))
				for _, n := range map[string][]int{"t0": {5, 255}, "t1": {5, 255, 4000}}[cardName] {
					echo := cost(slot, func() { rig.Check(t, rig.Echo(c, cardName == "t0", rig.Random(1, n))) })
					note(fmt.Sprintf("transfers for an echo of %d bytes, %s %s", n, name, cardName), driver, float64(echo.Bulk+echo.Control))
				}
				rig.Check(t, c.Disconnect(pcsc.Leave))
			}
			h.unplug(t, slot)
		}
	})
	for _, what := range order {
		report("%s: libccid %.1f, ifd-mct %.1f, ratio %.2f", what, lines[what][theirs], lines[what][ours], lines[what][ours]/lines[what][theirs])
	}
}

// variedATRs returns n real ATRs with a wide range of speeds. It takes one for each value of TA1 in turn.
func variedATRs(t *testing.T, n int) (chosen [][]byte) {
	var groups [256][][]byte
	for _, raw := range rig.RealATRs(t) {
		if a, err := atr.Parse(raw); err == nil && raw[1]&0x10 != 0 && (a.Offers(atr.T0) || a.Offers(atr.T1)) {
			groups[a.Speed] = append(groups[a.Speed], raw)
		}
	}
	for round := 0; len(chosen) < n; round++ {
		for _, group := range groups {
			if round < len(group) && len(chosen) < n {
				chosen = append(chosen, group[round])
			}
		}
	}
	return chosen
}

// agreedSpeed connects to a card, and returns the agreed speed as D/F. It returns 0 if the card cannot echo an APDU.
func agreedSpeed(t *testing.T, slot rig.Slot, card *virtual.Card) (speed float64) {
	slot.Load(t, card)
	c, err := slot.Connect(slot.Name, pcsc.Shared, pcsc.AnyProtocol)
	if err != nil {
		return 0
	}
	if rig.Echo(c, c.ActiveProtocol() == pcsc.T0, []byte{1}) == nil {
		slot.Do(func() {
			f, d := card.CPU.Speed().Factors()
			speed = float64(d) / float64(f)
		})
	}
	rig.Check(t, c.Disconnect(pcsc.Leave))
	return speed
}

func TestMeasureBitRates(t *testing.T) {
	t.Run("cards take every D", func(t *testing.T) { measureBitRates(t) })
	t.Run("cards decline 12 and 20", func(t *testing.T) { measureBitRates(t, doubt.CardDeclinesOdd) })
}

func measureBitRates(t *testing.T, doubts ...doubt.Name) {
	names, atrs := []string{"gempc-twin", "scr3310", "omnikey3121", "au9540"}, variedATRs(t, 200)
	speeds := make([][2][]float64, len(names))
	inTurn(t, func(t *testing.T, h host, driver int) {
		var slots []rig.Slot
		for _, name := range names {
			slot := h.plug(t, rig.Reader(t, name, doubts...))
			slot.Context = rig.SlotContext(t)
			slots = append(slots, slot)
		}
		var running sync.WaitGroup // most of the time goes in waiting
		for r, slot := range slots {
			running.Go(func() {
				t.Run(names[r], func(t *testing.T) {
					for _, raw := range atrs {
						speeds[r][driver] = append(speeds[r][driver], agreedSpeed(t, slot, rig.CardWithATR(t, raw)))
					}
				})
			})
		}
		running.Wait()
	})
	for r, name := range names {
		counts := map[string]int{}
		for i, raw := range atrs {
			switch their, our := speeds[r][theirs][i], speeds[r][ours][i]; {
			case our < their:
				counts["lower"]++
				report("  lower on %s: % X", name, raw)
			case our == 0:
				counts["with neither"]++
			case their == 0:
				counts["only with ifd-mct"]++
			case our > their:
				counts["higher"]++
			default:
				counts["equal"]++
			}
		}
		report("bit rate over %d ATRs, %s %v: %v", len(atrs), name, doubts, counts)
	}
}

func TestMeasureWholeCardWrite(t *testing.T) {
	for _, blank := range []bool{true, false} {
		var times [2]float64
		inTurn(t, func(t *testing.T, h host, driver int) {
			slot, card := h.plug(t, rig.Reader(t, "acr38")), rig.FilledCard(t, "sle4442", 2)
			if blank {
				card = rig.Card(t, "sle4442")
			}
			slot.Use(t, card, func(c pcsc.Card) {
				rig.Script(t, c, "FF A4 00 00 01 06 -> 90 00", "FF 20 00 00 03 FF FF FF -> 90 07")
				write := fmt.Sprintf("FF D0 00 04 FC %X -> 90 00", rig.Random(1, 252))
				times[driver] = milliseconds(cost(slot, func() { rig.Script(t, c, write) }).Modelled())
			})
		})
		report("writing a whole SLE4442 (blank: %t) on acr38, modelled: libccid %.0f ms, ifd-mct %.0f ms, ratio %.2f", blank, times[theirs], times[ours], times[ours]/times[theirs])
	}
}

func TestMeasureIdle(t *testing.T) {
	const settle = 12 * time.Second // pcscd first powers the unused card down
	inTurn(t, func(t *testing.T, h host, driver int) {
		watch := [...]time.Duration{theirs: 20 * time.Second, ours: 120 * time.Second}[driver] // Go collects garbage every two minutes
		slot := h.plug(t, rig.Reader(t, "omnikey3121"))
		slot.Load(t, rig.Card(t, "t1"))
		time.Sleep(settle)
		wakeUps := func() (n int) {
			threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", h.PID()))
			for _, thread := range threads {
				n += rig.StatusOf(t, thread, "voluntary_ctxt_switches")
			}
			return n
		}
		before := wakeUps()
		stats := cost(slot, func() { time.Sleep(watch) })
		report("idle with a card, %s: %d transfers in %v; %.2f wake-ups a second",
			filepath.Base(t.Name()), stats.Bulk+stats.Control+stats.Interrupt, watch, float64(wakeUps()-before)/watch.Seconds())
	})
}
