package main

import (
	"encoding/json"
	"fmt"
	"io"
	"time"
	"unicode"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
)

// reporter gives a command its host, and its --json flag.
type reporter struct {
	*host
	json bool
}

func (r *reporter) register(h *host, c *cobra.Command) {
	r.host = h
	c.Flags().BoolVar(&r.json, "json", false, "report as JSON")
}

// report prints value as JSON, or else what text writes.
func (r *reporter) report(value any, text func(*display.Page)) error {
	var p display.Page
	if r.json {
		encoded, err := json.MarshalIndent(value, "", "  ")
		if err != nil {
			return err
		}
		// encoding/json leaves DEL and the controls above it as they are.
		for _, c := range string(encoded) + "\n" {
			if c >= 0x7F && c <= 0xFFFF && !unicode.IsGraphic(c) {
				fmt.Fprintf(&p, `\u%04x`, c)
			} else {
				p.WriteRune(c)
			}
		}
	} else {
		text(&p)
	}
	_, err := io.WriteString(r.stdout, p.String())
	return err
}

// progressBar returns a Card's OnProgress. Only a job that takes a while on a terminal shows a bar.
func (h *host) progressBar() func(client.Progress) {
	const longRead, longWrite = 4096, 256
	var bar *progressbar.ProgressBar
	return func(p client.Progress) {
		if p.Total <= pick(p.Writing, longWrite, longRead) || !isTerminal(h.stderr) {
			return
		}
		if p.Done == 0 {
			bar = progressbar.NewOptions(p.Total, progressbar.OptionSetWriter(h.stderr), progressbar.OptionSetDescription(pick(p.Writing, "Writing", "Reading")),
				progressbar.OptionShowBytes(true), progressbar.OptionClearOnFinish(), progressbar.OptionThrottle(50*time.Millisecond),
				progressbar.OptionSetRenderBlankState(true))
		}
		_ = bar.Set(p.Done) // a bar that cannot be drawn is no reason to stop
	}
}

func pick[T any](condition bool, yes, no T) T {
	if condition {
		return yes
	}
	return no
}
