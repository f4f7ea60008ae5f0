package main

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"ifdmct/cmd/mct/internal/display"
	"ifdmct/cmd/mct/internal/session"
	"ifdmct/internal/atomicfile"
	"ifdmct/internal/driver/control"
	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/driver/version"
)

const defaultReport = "mct-selftest.txt"

type check struct {
	Name         string `json:"name"`
	OK           bool   `json:"ok"`
	Detail       string `json:"detail"`
	Milliseconds int64  `json:"milliseconds"`
}

type selftestReport struct {
	OK      bool          `json:"ok"`
	Version string        `json:"version"`
	System  string        `json:"system"`
	Reader  string        `json:"reader"`
	Facts   control.Facts `json:"driver"`
	Checks  []check       `json:"checks"`
	Doctor  doctorReport  `json:"doctor"`
	Report  string        `json:"report"`
	Trace   string        `json:"trace,omitempty"`

	Doubts     doubt.Findings `json:"doubts"` // true where the reader answers as with that switch on
	Unobserved []doubt.Name   `json:"unobserved"`
	Imitation  string         `json:"imitation,omitempty"`

	capture []byte
}

type selftestOptions struct {
	cardOptions
	code              codeSource
	output            string
	force, write, yes bool
}

func selftestCommand() *cobra.Command {
	o := selftestOptions{code: codeSource{name: "code", flag: "code", variable: "MCT_CODE"}}
	c := &cobra.Command{
		Use:   "selftest",
		Short: "Check a reader with the inserted card, and write a report for a bug",
		Long: `Check the reader, and observe each of its doubts that the inserted card allows: the points at which no source
says what a reader does. The report names them as ` + "`mct virtual --doubt`" + ` does, and gives the line that imitates
your reader. Each kind of card shows other doubts. Beside the report, it leaves a USB trace for Wireshark.
Please attach both to an issue, whether it passes or not: that is how a reader comes to be confirmed on hardware.

No code is presented and nothing is written, unless you give --write and a card that you can spare. That also
presents the code once, writes 16 bytes across a page boundary, reads them back and restores them. It locks nothing.

The report holds none of the card's data. The trace holds the ATR and the few bytes that detection reads,
with codes masked; use a blank card if those matter.`,
		Example: "  mct selftest\n  mct selftest -o acr39-sle4442.txt\n  mct selftest --write --code FFFFFF",
		Args:    cobra.NoArgs,
		RunE:    func(*cobra.Command, []string) error { return o.run() },
	}
	o.cardOptions.register(c)
	o.code.register(c)
	c.Flags().StringVarP(&o.output, "output", "o", defaultReport, "the report's `file`")
	c.Flags().BoolVar(&o.force, "force", false, "replace that file without asking")
	c.Flags().BoolVar(&o.write, "write", false, "also verify, write and restore; for a spare card")
	c.Flags().BoolVarP(&o.yes, "yes", "y", false, "write without asking")
	return c
}

func (o *selftestOptions) run() error {
	if err := o.checkType(); err != nil {
		return err
	}
	if err := confirmReplace(o.output, o.force || o.output == defaultReport); err != nil {
		return err
	}
	warning := fmt.Sprintf("this writes to %v of the card and restores it. On an untried reader that may go wrong, so use a card that you can spare", trialRange)
	if err := confirm(o.yes || !o.write, "--yes", warning); err != nil {
		return err
	}
	kernel, _ := os.ReadFile("/proc/sys/kernel/osrelease") // the report is of use without it
	r := &selftestReport{OK: true, Version: version.Number, Report: o.output, Doubts: doubt.Findings{}, Unobserved: []doubt.Name{}}
	r.System = fmt.Sprintf("Linux %s %s", bytes.TrimSpace(kernel), runtime.GOARCH)
	if err := o.withReader(func(s *session.Session) error { r.run(s, o); return nil }); err != nil {
		r.check("reach the card", func() (string, error) { return "", err })
	}
	r.Doctor = examine(r.Reader)
	if err := r.save(); err != nil {
		return err
	}
	if err := o.report(r, r.summary); err != nil || r.OK {
		return err
	}
	return exitError{code: exitFailure}
}

func (r *selftestReport) save() error {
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
	r.Doctor.text(&p)
	return atomicfile.Write(r.Report, []byte(p.String()), 0o644)
}

func (r *selftestReport) listChecks(p *display.Page) {
	for _, c := range r.Checks {
		p.Linef("%-7s%s: %s (%d ms)", pick(c.OK, "ok", "FAILED"), c.Name, c.Detail, c.Milliseconds)
	}
	r.listDoubts(p)
}

func (r *selftestReport) summary(p *display.Page) {
	r.listChecks(p)
	p.Linef("Please attach %s to an issue.", pick(r.Trace == "", r.Report, r.Report+" and "+r.Trace))
}
