package main

import (
	"time"

	"github.com/schollz/progressbar/v3"

	"ifdmct/client"
)

// brief has the most bytes that each stage gets through in about a second, on the slowest reader.
var brief = map[client.Stage]int{client.Reading: 1024, client.Writing: 48, client.Measuring: 1024, client.ReadingLocks: 96, client.Locking: 32}

// showProgress is a Card's OnProgress. At a terminal, it shows how far a stage has come, unless that is brief.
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

// clearProgress frees the line for other text. A stage that has failed leaves its bar there.
func (h *host) clearProgress() {
	if h.bar != nil {
		_ = h.bar.Clear()
		h.bar = nil
	}
}
