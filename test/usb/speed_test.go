//go:build usb

package usb

import (
	"math"
	"testing"
	"time"

	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/daemon"
)

// ratio estimates a ratio from paired samples, as the geometric mean.
type ratio struct{ logs []float64 }

func (r *ratio) add(ours, theirs time.Duration) {
	r.logs = append(r.logs, math.Log(float64(ours)/float64(theirs)))
}

// interval returns the estimate and its 95% interval. It needs at least 25 samples.
func (r *ratio) interval() (low, estimate, high float64) {
	const student = 2.07 // Student's t for 24 degrees of freedom; with more samples it errs on the safe side
	n := float64(len(r.logs))
	var mean, squares float64
	for _, x := range r.logs {
		mean += x / n
	}
	for _, x := range r.logs {
		squares += (x - mean) * (x - mean)
	}
	margin := student * math.Sqrt(squares/(n-1)/n)
	return math.Exp(mean - margin), math.Exp(mean), math.Exp(mean + margin)
}

// siblings gives another product ID for each reader. libccid claims that ID, and our driver does not.
var siblings = map[string]uint16{"omnikey3121": 0x3A21, "gempc-twin": 0x3438}

// race compares the two drivers within one pcscd, each with a virtual reader of its own. So both meet the same pcscd and the same
// load on the machine.
type race struct {
	host     host
	cards    [2]pcsc.Card
	spent    [2]time.Duration
	profiles [2]profile
	apdus    int
}

func (r *race) run(t *testing.T, driver, apdus int) time.Duration {
	command := rig.Hex("80 EC 00 00 00")
	started := time.Now()
	for range apdus {
		rig.Exchange(t, r.cards[driver], command, rig.OK(nil))
	}
	return time.Since(started)
}

// pair times both drivers in short turns, in the order libccid, ours, ours, libccid. A drift in the machine's speed
// then cancels out.
func (r *race) pair(t *testing.T) (times [2]time.Duration) {
	const apdus = 30
	for _, driver := range []int{theirs, ours, ours, theirs} {
		times[driver] += r.run(t, driver, apdus)
	}
	r.apdus += 2 * apdus
	r.spent[theirs] += times[theirs]
	r.spent[ours] += times[ours]
	return times
}

func (r *race) connect(t *testing.T, name string) {
	r.host = start(t, daemon.Config{Drivers: drivers(t, true)})
	for driver := range r.cards {
		model := rig.Model(t, name)
		if driver == theirs {
			model.Product = siblings[name]
		}
		slot := r.host.plug(t, virtual.NewReader(model))
		wantDriver(t, slot, driver == ours)
		slot.Load(t, rig.Card(t, "t1"))
		var err error
		r.cards[driver], err = slot.Connect(slot.Name, pcsc.Shared, pcsc.AnyProtocol)
		rig.Check(t, err)
		r.run(t, driver, 200) // lets QEMU translate the code
	}
}

func TestMeasureTimePerAPDU(t *testing.T) {
	if !*measure {
		t.Skip("a measurement: run `make bench`")
	}
	// Each pcscd's threads are spread differently over the processors, so the samples come from several pcscd processes.
	const pairsPerDaemon, fewest, most, margin = 25, 75, 250, 0.05
	for _, name := range []string{"omnikey3121", "gempc-twin"} {
		var r race
		var estimate ratio
		var low, mid, high float64
		for len(estimate.logs) < fewest || max(mid-low, high-mid) > margin {
			if len(estimate.logs) >= most || t.Failed() {
				t.Fatalf("%s: undecided after %d pairs: %.2f to %.2f", name, len(estimate.logs), low, high)
			}
			t.Run(name, func(t *testing.T) {
				r.connect(t, name)
				for range pairsPerDaemon {
					times := r.pair(t)
					estimate.add(times[ours], times[theirs])
				}
				for driver := range r.cards {
					const apdus = 200
					r.profiles[driver].record(t, r.host, apdus, func() { r.run(t, driver, apdus) })
				}
				low, mid, high = estimate.interval()
				t.Logf("so far %.3f to %.3f", low, high)
			})
		}
		each := func(driver int) float64 { return milliseconds(r.spent[driver]) / float64(r.apdus) }
		report("time per APDU, %s: libccid %.2f ms, ifd-mct %.2f ms; ratio %.3f, 95%% interval %.3f to %.3f, from %d pairs",
			name, each(theirs), each(ours), mid, low, high, len(estimate.logs))
		report("CPU per APDU, %s: libccid %v; ifd-mct %v", name, r.profiles[theirs], r.profiles[ours])
	}
}
