package driver

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/usbip"
)

// onSocket is like newTestbed, but for the real clock. The reader is behind a Unix socket, as it is under pcscd.
func onSocket(t testing.TB, reader *virtual.Reader) *testbed {
	socket := filepath.Join(workDir, fmt.Sprintf("%p", reader))
	listener, err := reader.Listen(socket)
	rig.Check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	b := newTestbed(t, reader)
	b.name, b.DialSocket = reader.DeviceName(socket), nil
	return b
}

func connectedOnSocket(t testing.TB, reader string, card *virtual.Card) *testbed {
	b := onSocket(t, rig.Reader(t, reader))
	b.reader.Insert(card)
	rig.Check(t, b.Open(0, b.name))
	b.awaitNotices()
	rig.Check(t, b.connect())
	return b
}

// TestOpenCloseCycles counts what cannot be seen from outside pcscd: goroutines and the heap.
// It counts descriptors too, so it needs real sockets. Nothing in it waits for a time-out.
func TestOpenCloseCycles(t *testing.T) {
	cycles := rig.ByDepth(56, 56, 400)
	var testbeds []*testbed
	for _, j := range jobs {
		testbeds = append(testbeds, onSocket(t, rig.Reader(t, j.reader)))
	}
	usage := func() (goroutines, descriptors int, heap uint64) {
		var memory runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&memory)
		files, err := os.ReadDir("/proc/self/fd")
		rig.Check(t, err)
		return runtime.NumGoroutine(), len(files), memory.HeapAlloc >> 10
	}
	goroutines, descriptors, heap := usage()
	for cycle := range cycles {
		j, b := jobs[cycle%len(jobs)], testbeds[cycle%len(jobs)]
		card := j.newCard(t, 1)
		b.reader.Insert(card)
		rig.Check(t, b.Open(0, b.name))
		b.awaitNotices()
		rig.Check(t, b.connect())
		for _, pair := range j.exchanges(card, 1) {
			rig.Exchange(t, b, pair[0], pair[1])
		}
		if cycle%3 == 0 {
			b.reader.Unplug()
		}
		if cycle%5 == 0 {
			b.reader.Inject(usbip.Plan{Tamper: usbip.StallIn})
		}
		_ = b.Close(0) // it may report the fault
		b.reader.Unplug()
	}
	rig.Eventually(t, "goroutines and descriptors to be released", func() bool {
		g, d, _ := usage()
		return g <= goroutines && d <= descriptors
	})
	g, d, h := usage()
	t.Logf("before and after %d cycles: %d and %d goroutines, %d and %d descriptors, %d and %d KiB of heap", cycles, goroutines, g, descriptors, d, heap, h)
	if h > heap+512 {
		t.Error("the heap has grown")
	}
}

// The benchmarks below show whether time and allocations grow in proportion to the size of the job. Their figures include the
// virtual reader's share.

func BenchmarkEcho(b *testing.B) {
	for _, reader := range []string{"gempc-twin", "omnikey3121"} {
		for _, n := range []int{250, 2500, 25000} {
			b.Run(fmt.Sprintf("%s/%d", reader, n), func(b *testing.B) {
				data := rig.Random(1, n)
				repeat(b, connectedOnSocket(b, reader, rig.Card(b, "t1")), rig.EchoCommand(data), rig.OK(data))
			})
		}
	}
}

func BenchmarkReadCard(b *testing.B) {
	for _, reader := range []string{"omnikey3121", "ftdi"} {
		for _, n := range []int{256, 2560, 25600} {
			b.Run(fmt.Sprintf("%s/%d", reader, n), func(b *testing.B) {
				card := rig.FilledCard(b, "24c256", 1)
				want := rig.OK(card.Chip.Content().Memory[:n])
				repeat(b, connectedOnSocket(b, reader, card), rig.Hex("FF 30 00 05 09 01 00000000 %08X", n), want)
			})
		}
	}
}

func repeat(b *testing.B, c rig.Conn, command, want []byte) {
	b.SetBytes(int64(len(want) - 2))
	for b.Loop() {
		if got, err := c.Transmit(command); err != nil || !bytes.Equal(got, want) {
			b.Fatal(err)
		}
	}
}
