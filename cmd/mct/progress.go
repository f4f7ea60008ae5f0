package main

import (
	"time"

	"github.com/schollz/progressbar/v3"

	"ifdmct/client"
)

// brief has the most bytes that each stage gets through in about a second, on the slowest reader.
var brief = map[client.Stage]int{client.Reading: 1024, client.Writing: 48, client.Measuring: 1024, client.ReadingLocks: 96, client.Locking: 32}

// progressBar shows at a terminal how far a stage has come, unless it is brief.
type progressBar struct {
	*host
	bar *progressbar.ProgressBar // nil while none is shown
}

// show is a Card's OnProgress.
func (b *progressBar) show(p client.Progress) {
	if p.Total <= brief[p.Stage] || !isTerminal(b.stderr) {
		return
	}
	if b.bar == nil {
		b.bar = progressbar.NewOptions(p.Total, progressbar.OptionSetWriter(b.stderr), progressbar.OptionSetDescription(p.Stage.String()),
			progressbar.OptionShowBytes(true), progressbar.OptionThrottle(50*time.Millisecond), progressbar.OptionSetRenderBlankState(true))
	}
	if p.Done < p.Total {
		_ = b.bar.Set(p.Done) // a bar that cannot be drawn is no reason to stop
	} else {
		b.clear()
	}
}

// clear frees the line, also after a stage that has failed.
func (b *progressBar) clear() {
	if b.bar != nil {
		_ = b.bar.Clear()
		b.bar = nil
	}
}
