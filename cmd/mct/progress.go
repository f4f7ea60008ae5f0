package main

import (
	"time"

	"github.com/schollz/progressbar/v3"

	"ifdmct/client"
)

// brief is the number of bytes that each stage handles in about a second, on the slowest reader. Up to that size, no bar is shown.
var brief = map[client.Stage]int{client.Reading: 1024, client.Writing: 48, client.Measuring: 1024, client.ReadingLocks: 96, client.Locking: 32}

// showProgress is used as a Card's OnProgress. At a terminal, it draws a progress bar for any stage that is not brief.
func (h *host) showProgress(p client.Progress) {
	if p.Done == 0 || p.Done == p.Total {
		h.clearProgress()
	}
	if p.Total <= brief[p.Stage] || p.Done == p.Total || !isTerminal(h.stderr) {
		return
	}
	if h.bar == nil {
		h.bar = progressbar.NewOptions(p.Total, progressbar.OptionSetWriter(h.stderr), progressbar.OptionSetDescription(p.Stage.String()),
			progressbar.OptionShowBytes(true), progressbar.OptionThrottle(50*time.Millisecond), progressbar.OptionSetRenderBlankState(true))
	}
	_ = h.bar.Set(p.Done) // a bar that cannot be drawn is no reason to stop
}

// clearProgress removes the progress bar, so that other text can use its line. A stage that fails does not remove its own bar.
func (h *host) clearProgress() {
	if h.bar != nil {
		_ = h.bar.Clear()
		h.bar = nil
	}
}
