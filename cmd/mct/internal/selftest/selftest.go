// Package selftest checks a reader with the card that is in it, and writes the report of `mct selftest`.
package selftest

import (
	"bytes"
	"fmt"
	"maps"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"ifdmct/cmd/mct/internal/display"
	"ifdmct/cmd/mct/internal/system"
	"ifdmct/internal/atomicfile"
	"ifdmct/internal/driver/bounded"
	"ifdmct/internal/driver/control"
	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/driver/version"
)

// Options holds the user's choices, and the functions by which the test talks to the user.
type Options struct {
	TypeName string // "" to detect the card
	Write    bool   // also verify, write and restore

	// Code returns the card's code. Only a test that writes calls it.
	Code func(size int) ([]byte, error)
	// HoldInterrupts keeps Ctrl-C from ending the tool until release is called.
	HoldInterrupts func() (release func())
	// Advise adds advice to the error of a check that has failed.
	Advise func(error) error
	// Notef prints a message at once, without waiting for the report.
	Notef func(format string, arguments ...any)
}

// Check is one step of the test.
type Check struct {
	Name         string `json:"name"`
	OK           bool   `json:"ok"`
	Detail       string `json:"detail"`
	Milliseconds int64  `json:"milliseconds"`
}

// Report is one run of the self-test, with its results.
type Report struct {
	OK      bool             `json:"ok"`
	Version string           `json:"version"`
	System  string           `json:"system"`
	Reader  string           `json:"reader"`
	Facts   control.Facts    `json:"driver"`
	Checks  []Check          `json:"checks"`
	Doctor  system.Diagnosis `json:"doctor"`
	Report  string           `json:"report"`
	Trace   string           `json:"trace,omitempty"`

	Doubts     doubt.Findings `json:"doubts"` // true where the reader behaves as a virtual one does with that doubt on
	Unobserved []doubt.Name   `json:"unobserved"`
	Imitation  string         `json:"imitation,omitempty"`

	options Options
	capture []byte
}

// New returns a test that has not run yet, and will be saved at path.
func New(path string, o Options) *Report {
	kernel, _ := bounded.ReadFile("/proc/sys/kernel/osrelease", bounded.KernelFile) // the report is useful even without the version
	return &Report{
		OK: true, Version: version.Number, System: fmt.Sprintf("Linux %s %s", bytes.TrimSpace(kernel), runtime.GOARCH),
		Report: path, Doubts: doubt.Findings{}, Unobserved: []doubt.Name{}, options: o,
	}
}

// Save writes the report's file, and the trace beside it.
func (r *Report) Save() error {
	if len(r.capture) > 0 {
		r.Trace = strings.TrimSuffix(r.Report, filepath.Ext(r.Report)) + ".pcapng"
		if r.Trace == r.Report {
			r.Trace += ".pcapng"
		}
		if err := atomicfile.Write(r.Trace, r.capture, 0o644); err != nil {
			return err
		}
	}
	var p display.Page
	p.Field("mct selftest", r.Version)
	p.Field("System", r.System)
	p.Field("Reader", r.Reader)
	for _, key := range slices.Sorted(maps.Keys(r.Facts)) {
		p.Field("  "+key, r.Facts[key])
	}
	r.listChecks(&p)
	r.Doctor.Text(&p)
	return atomicfile.Write(r.Report, []byte(p.String()), 0o644)
}

func (r *Report) listChecks(p *display.Page) {
	for _, c := range r.Checks {
		verdict := "FAILED"
		if c.OK {
			verdict = "ok"
		}
		p.Linef("%-7s%s: %s (%d ms)", verdict, c.Name, c.Detail, c.Milliseconds)
	}
	r.listDoubts(p)
}

// Summary lists the checks, and names the files that were saved.
func (r *Report) Summary(p *display.Page) {
	r.listChecks(p)
	files := r.Report
	if r.Trace != "" {
		files += " and " + r.Trace
	}
	p.Linef("Saved %s.", files)
}
