//go:build pcscd

package pcscd

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/daemon"
	"ifdmct/internal/virtual/usbip"
)

var soakJobs = [][2]string{
	{"omnikey3121", "t1"}, {"gempc-twin", "t1"}, {"oz776", "t1"}, {"scr3310", "t0"},
	{"omnikey6121", "sle4442"}, {"acr38-legacy", "sle4418"}, {"au9540", "24c64"}, {"ftdi", "sle4432"},
}

type tally struct{ sent, failed, wrong, faults atomic.Int64 }

// soakClient sends commands whose answers it can check, and reconnects after any failure.
func soakClient(t *testing.T, slot rig.Slot, job soakJob, seed uint64, goal int64, count *tally) {
	random := rand.New(rand.NewPCG(seed, 0))
	context, err := rig.EstablishContext()
	if err != nil {
		t.Error(err)
		return
	}
	defer context.Release() //nolint:errcheck // the daemon's health is checked afterwards
	for lastSuccess := time.Now(); count.sent.Load() < goal; {
		if time.Since(lastSuccess) > rig.Patience {
			t.Errorf("%s has stopped working: %v", slot.Name, err)
			return
		}
		var c pcsc.Card
		c, err = context.Connect(slot.Name, pcsc.Shared, pcsc.AnyProtocol)
		if err != nil {
			time.Sleep(5 * time.Millisecond)
			continue
		}
		for err == nil && count.sent.Load() < goal {
			err = job.step(c, random)
			count.sent.Add(1)
			switch {
			case errors.Is(err, errHarm):
				count.wrong.Add(1)
				t.Errorf("%s: %v", slot.Name, err)
			case err != nil:
				count.failed.Add(1)
			default:
				lastSuccess = time.Now()
			}
		}
		if err == nil {
			return // a reset now would fail the other client's last command
		}
		_ = c.Disconnect(pcsc.Reset) // the card may be gone
	}
}

// injectFaults spoils an exchange, or pulls a card and puts it back, about once in every 500 APDUs.
func injectFaults(slots []rig.Slot, count *tally, stop <-chan struct{}) {
	random := rand.New(rand.NewPCG(1, 2))
	for next := count.sent.Load(); ; {
		select {
		case <-stop:
			return
		case <-time.After(time.Millisecond):
		}
		if count.sent.Load() < next {
			continue
		}
		next += 500
		count.faults.Add(1)
		slot := slots[random.IntN(len(slots))]
		plan := usbip.Plan{Tamper: usbip.Tamper(random.IntN(int(usbip.CorruptOut) + 1))}
		if plan.Tamper == usbip.Intact {
			plan.Before = func() {
				if card := slot.Socket(0).Card(); card != nil {
					slot.Socket(0).Insert(nil)
					slot.After(30*time.Millisecond, func() { slot.Socket(0).Insert(card) })
				}
			}
		}
		slot.Inject(plan)
	}
}

// soak sends the given number of APDUs in all, from two clients on each reader.
func soak(t *testing.T, slots []rig.Slot, jobs []soakJob, apdus int64, withFaults bool, count *tally) {
	goal, stop := count.sent.Load()+apdus, make(chan struct{})
	var clients, injector sync.WaitGroup
	for i := range 2 * len(slots) {
		clients.Go(func() { soakClient(t, slots[i/2], jobs[i], uint64(goal)+uint64(i), goal, count) })
	}
	if withFaults {
		injector.Go(func() { injectFaults(slots, count, stop) })
	}
	clients.Wait()
	close(stop)
	injector.Wait()
}

func TestSoak(t *testing.T) {
	if handedOff(t) {
		return
	}
	for seed := range rig.ByDepth[uint64](1, 1, 4) {
		t.Run(fmt.Sprint("doubts ", seed), func(t *testing.T) { soakUnderDoubts(t, seed) })
	}
}

func soakUnderDoubts(t *testing.T, seed uint64) {
	const rounds = 5
	perRound := rig.ByDepth[int64](6000, 6000, 500_000)
	var readers []*virtual.Reader
	for _, job := range soakJobs {
		readers = append(readers, rig.Reader(t, job[0], rig.Mix(job[0], seed)...))
	}
	d, slots := rig.StartWith(t, daemon.Config{Env: []string{"IFDMCT_TIMEOUT=1s"}}, readers...)
	var jobs []soakJob
	for i, slot := range slots {
		card := rig.Card(t, soakJobs[i][1])
		if card.Chip == nil {
			jobs = append(jobs, echoJob{t0: card.Name == "t0"}, echoJob{t0: card.Name == "t0"})
		} else {
			card = rig.FilledCard(t, card.Name, 1)
			jobs = append(jobs, newMemoryJob(slot.Reader, card, 0), newMemoryJob(slot.Reader, card, 1))
			defer wantUnharmed(t, slot, card, rig.Peek(slot.Reader, card))
		}
		slot.Load(t, card)
	}
	var count tally
	soak(t, slots, jobs, min(perRound, 20_000), false, &count)
	if count.failed.Load() != 0 {
		t.Errorf("%d APDUs failed without a fault", count.failed.Load())
	}
	d.WantSilence(t)
	var first [3]int
	for round := range rounds {
		soak(t, slots, jobs, perRound, true, &count)
		// pcscd closes its clients' sockets some time after they have left.
		if round == 0 {
			time.Sleep(200 * time.Millisecond)
		} else {
			rig.Eventually(t, "descriptors to be closed", func() bool { return d.Descriptors(t) <= first[0]+2 })
		}
		now := [3]int{d.Descriptors(t), d.Status(t, "Threads"), d.Status(t, "VmRSS")}
		t.Logf("%7d APDUs, %4d faults, %4d failed, %d wrong; %d descriptors, %d threads, %d kB",
			count.sent.Load(), count.faults.Load(), count.failed.Load(), count.wrong.Load(), now[0], now[1], now[2])
		if round == 0 {
			first = now
		} else if now[1] > first[1]+8 || now[2] > first[2]+4096 {
			t.Error("threads or memory do not level off")
		}
	}
	if strings.Contains(d.Log(), "internal error") || !d.Running() {
		t.Error("the driver panicked, or pcscd died")
	}
}

func wantUnharmed(t *testing.T, slot rig.Slot, card *virtual.Card, before rig.State) {
	after := rig.Peek(slot.Reader, card)
	blocked := after.Code != nil && after.Counter == 0
	if blocked || !bytes.Equal(after.Memory[:4], before.Memory[:4]) || !bytes.Equal(after.Code, before.Code) || !slices.Equal(after.Locked, before.Locked) {
		t.Errorf("%s: the card's header, code, counter or protection has suffered", slot.Name)
	}
}
