//go:build usb

package usb

import (
	"fmt"
	"os"
	"slices"
	"testing"

	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/rig"
)

// setHugePages sets the kernel's policy, which is "always" in Debian.
func setHugePages(t *testing.T, policy string) {
	rig.Check(t, os.WriteFile("/sys/kernel/mm/transparent_hugepage/enabled", []byte(policy), 0))
}

// memoryKinds are the keys to read from /proc/PID/status. Memory that is resident but not anonymous consists of file pages, which
// the kernel can reclaim.
var memoryKinds = []string{"VmRSS", "RssAnon"}

// memoryWithReaders returns pcscd's memory of each kind, in kB. It measures with no reader, and again after each
// reader is plugged in.
func memoryWithReaders(t *testing.T, h host, readers int) map[string][]int {
	sizes := map[string][]int{}
	note := func() {
		for _, kind := range memoryKinds {
			sizes[kind] = append(sizes[kind], h.Status(t, kind))
		}
	}
	note()
	for range readers {
		h.plug(t, rig.Reader(t, "omnikey3121")).Use(t, rig.Card(t, "t1"), func(c pcsc.Card) {
			for range 500 { // enough for several garbage collections
				rig.Check(t, rig.Echo(c, false, rig.Random(1, 200)))
			}
		})
		note()
	}
	return sizes
}

func spread(samples []int) string {
	slices.Sort(samples)
	return fmt.Sprintf("%d kB (%d to %d)", samples[len(samples)/2], samples[0], samples[len(samples)-1])
}

func TestMeasureMemory(t *testing.T) {
	const rounds, readers = 5, 8
	// Huge pages are off while pcscd starts. Otherwise pcscd's own stacks sometimes get huge pages and later lose them, which would
	// look as if the driver had saved memory.
	setHugePages(t, "never")
	defer setHugePages(t, "always")
	first, further := [2]map[string][]int{{}, {}}, [2]map[string][]int{{}, {}}
	for range rounds {
		inTurn(t, func(t *testing.T, h host, driver int) {
			setHugePages(t, "always")
			defer setHugePages(t, "never")
			for kind, sizes := range memoryWithReaders(t, h, readers) {
				first[driver][kind] = append(first[driver][kind], sizes[1]-sizes[0])
				further[driver][kind] = append(further[driver][kind], (sizes[readers]-sizes[1])/(readers-1))
			}
		})
	}
	for _, kind := range memoryKinds {
		report("%s for the first reader: libccid %s, ifd-mct %s", kind, spread(first[theirs][kind]), spread(first[ours][kind]))
		report("%s for each further one: libccid %s, ifd-mct %s", kind, spread(further[theirs][kind]), spread(further[ours][kind]))
	}
}
