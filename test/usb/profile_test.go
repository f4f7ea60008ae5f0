//go:build usb

package usb

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"ifdmct/internal/testing/rig"
)

// profile is where pcscd's CPU time goes, by thread.
type profile struct {
	apdus int
	// caller is the time of the thread that serves the client and calls the driver. others is the time of all other threads, such
	// as libusb's event thread or Go's runtime.
	caller, others time.Duration
}

func threadTimes(t *testing.T, h host) map[string]time.Duration {
	times := map[string]time.Duration{}
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*", h.PID()))
	for _, thread := range threads {
		var spent time.Duration
		if text, err := os.ReadFile(thread + "/schedstat"); err == nil { // an error means that the thread has just ended
			_, err = fmt.Sscan(string(text), &spent)
			rig.Check(t, err)
			times[filepath.Base(thread)] = spent
		}
	}
	return times
}

func (p *profile) record(t *testing.T, h host, apdus int, f func()) {
	before := threadTimes(t, h)
	f()
	var busiest, all time.Duration
	for thread, total := range threadTimes(t, h) {
		spent := total - before[thread]
		busiest, all = max(busiest, spent), all+spent
	}
	p.apdus, p.caller, p.others = p.apdus+apdus, p.caller+busiest, p.others+all-busiest
}

func (p profile) String() string {
	each := func(d time.Duration) float64 { return milliseconds(d) / float64(p.apdus) }
	return fmt.Sprintf("%.2f ms in the caller's thread, %.2f in others", each(p.caller), each(p.others))
}
