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

// memoryAdded returns how many kB the first reader adds to pcscd, and each further one.
func memoryAdded(t *testing.T, h host) (first, further int) {
	const readers = 8
	resident := []int{h.Status(t, "VmRSS")}
	for range readers {
		h.plug(t, rig.Reader(t, "omnikey3121")).Use(t, rig.Card(t, "t1"), func(c pcsc.Card) {
			for range 500 { // enough for several garbage collections
				rig.Check(t, rig.Echo(c, false, rig.Random(1, 200)))
			}
		})
		resident = append(resident, h.Status(t, "VmRSS"))
	}
	return resident[1] - resident[0], (resident[readers] - resident[1]) / (readers - 1)
}

func spread(samples []int) string {
	slices.Sort(samples)
	return fmt.Sprintf("%d kB (%d to %d)", samples[len(samples)/2], samples[0], samples[len(samples)-1])
}

func TestMeasureMemory(t *testing.T) {
	const rounds = 5
	// By chance, pcscd's own stacks get huge pages and later lose them, which would count as a driver's saving.
	setHugePages(t, "never")
	defer setHugePages(t, "always")
	var first, further [2][]int
	for range rounds {
		inTurn(t, func(t *testing.T, h host, driver int) {
			setHugePages(t, "always")
			defer setHugePages(t, "never")
			one, each := memoryAdded(t, h)
			first[driver] = append(first[driver], one)
			further[driver] = append(further[driver], each)
		})
	}
	report("memory for the first reader: libccid %s, ifd-mct %s", spread(first[theirs]), spread(first[ours]))
	report("memory for each further one: libccid %s, ifd-mct %s", spread(further[theirs]), spread(further[ours]))
}
