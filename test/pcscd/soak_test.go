//go:build pcscd

package pcscd

import (
	"bytes"
	"flag"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"ifdmct/internal/tool/pcsc"
	"ifdmct/internal/virtual/daemon"
	"ifdmct/internal/virtual/usbip"
	"ifdmct/test/internal/rig"
)

var long = flag.Bool("long", false, "soak with a million APDUs")

var soakJobs = [][2]string{
	{"omnikey3121", "t1"}, {"gempc-twin", "t1"}, {"oz776", "t1"}, {"scr3310", "t0"},
	{"omnikey6121", "sle4432"}, {"acr38-legacy", "sle4418"}, {"au9540", "24c64"}, {"ftdi", "sle4432"},
}

type tally struct{ sent, failed, wrong, faults atomic.Int64 }

// soakClient sends commands whose answers it can check, and reconnects after any failure.
func soakClient(t *testing.T, slot rig.Slot, cardName string, seed uint64, goal int64, count *tally) {
	random := rand.New(rand.NewPCG(seed, 0))
	context, err := pcsc.EstablishContext()
	if err != nil {
		t.Error(err)
		return
	}
	defer context.Release() //nolint:errcheck // the daemon's health is checked afterwards
	var memory []byte
	if card := rig.Card(t, cardName); card.Chip != nil {
		memory = rig.FilledCard(t, cardName, 1).Chip.Content().Memory
	}
	for lastSuccess := time.Now(); count.sent.Load() < goal; {
		if time.Since(lastSuccess) > rig.Patience {
			t.Errorf("%s has stopped working: %v", slot.Name, err)
			return
		}
		var c *pcsc.Card
		c, err = context.Connect(slot.Name, pcsc.Shared, pcsc.AnyProtocol)
		if err != nil {
			time.Sleep(5 * time.Millisecond)
			continue
		}
		for err == nil && count.sent.Load() < goal {
			command, want := soakCommand(random, cardName, memory)
			var answer []byte
			answer, err = c.Transmit(command)
			count.sent.Add(1)
			if err != nil || (memory != nil && len(answer) == 2 && answer[0] != 0x90) {
				count.failed.Add(1)
				continue
			}
			lastSuccess = time.Now()
			if !bytes.Equal(answer, want) {
				count.wrong.Add(1)
				t.Errorf("%s: % .12X got % .20X", slot.Name, command, answer)
			}
		}
		if err == nil {
			return // a reset now would fail the other client's last command
		}
		_ = c.Disconnect(pcsc.Reset) // the card may be gone
	}
}

func soakCommand(random *rand.Rand, cardName string, memory []byte) (command, answer []byte) {
	n := 1 + random.IntN(40)
	switch data := rig.Random(random.Uint64(), n); cardName {
	case "t1":
		return rig.EchoCommand(data), rig.OK(data)
	case "t0":
		for i := range data {
			data[i] = byte(i)
		}
		return rig.Hex("80 EC 00 %02X %02X", n, n), rig.OK(data)
	}
	address := random.IntN(len(memory) - n)
	return rig.Hex("FF B0 %04X %02X", address, n), rig.OK(memory[address:][:n])
}

// sabotage spoils an exchange, or pulls a card and puts it back, about once in every 500 APDUs.
func sabotage(slots []rig.Slot, count *tally, stop <-chan struct{}) {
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
		plan := usbip.Plan{Tamper: usbip.Tamper(random.IntN(int(usbip.StallOut) + 1))}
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

// soak sends apdus from two clients on each reader.
func soak(t *testing.T, slots []rig.Slot, apdus int64, withFaults bool, count *tally) {
	goal, stop := count.sent.Load()+apdus, make(chan struct{})
	var clients, saboteur sync.WaitGroup
	for i := range 2 * len(slots) {
		clients.Go(func() { soakClient(t, slots[i/2], soakJobs[i/2][1], uint64(goal)+uint64(i), goal, count) })
	}
	if withFaults {
		saboteur.Go(func() { sabotage(slots, count, stop) })
	}
	clients.Wait()
	close(stop)
	saboteur.Wait()
}

func TestSoak(t *testing.T) {
	const rounds = 5
	perRound := map[bool]int64{false: 6000, true: 200_000}[*long]
	var names []string
	for _, job := range soakJobs {
		names = append(names, job[0])
	}
	d, slots := start(t, daemon.Config{Env: []string{"IFDMCT_TIMEOUT=1s"}}, names...)
	for i, slot := range slots {
		card := rig.Card(t, soakJobs[i][1])
		if card.Chip != nil {
			card = rig.FilledCard(t, card.Name, 1)
		}
		slot.Load(t, card)
	}
	var count tally
	soak(t, slots, perRound, false, &count)
	if count.failed.Load() != 0 {
		t.Errorf("%d APDUs failed without a fault", count.failed.Load())
	}
	d.WantSilence(t)
	var first [3]int
	for round := range rounds {
		soak(t, slots, perRound, true, &count)
		time.Sleep(200 * time.Millisecond) // pcscd closes its clients' sockets in its own time
		now := [3]int{d.Descriptors(t), d.Status(t, "Threads"), d.Status(t, "VmRSS")}
		t.Logf("%7d APDUs, %4d faults, %4d failed, %d wrong; %d descriptors, %d threads, %d kB",
			count.sent.Load(), count.faults.Load(), count.failed.Load(), count.wrong.Load(), now[0], now[1], now[2])
		if round == 0 {
			first = now
		} else if now[0] > first[0]+2 || now[1] > first[1]+8 || now[2] > first[2]+4096 {
			t.Error("descriptors, threads or memory do not level off")
		}
	}
	if strings.Contains(d.Log(), "internal error") || !d.Running() {
		t.Error("the driver panicked, or pcscd died")
	}
}
