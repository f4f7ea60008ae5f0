package main

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"ifdmct/cmd/mct/internal/client"
	"ifdmct/internal/atomicfile"
	"ifdmct/internal/control"
	"ifdmct/internal/version"
	"ifdmct/protocols/memcard"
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

	capture []byte
}

func selftestCommand() *cobra.Command {
	var o cardOptions
	var output string
	var force bool
	c := &cobra.Command{
		Use:   "selftest",
		Short: "Check a reader with the inserted card, and write a report for a bug",
		Long: `Run a read-only check: no code is presented and nothing is written. It leaves a text report and, beside it,
a USB trace for Wireshark. Please attach both to an issue, whether it passes or not: that is how a reader
comes to be confirmed on hardware.

The report holds none of the card's data. The trace holds the ATR and the few bytes that detection reads,
with codes masked; use a blank card if those matter.`,
		Example: "  mct selftest\n  mct selftest -o acr39-sle4442.txt",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			if err := o.checkType(); err != nil {
				return err
			}
			if err := confirmReplace(output, force || output == defaultReport); err != nil {
				return err
			}
			r := selftest(o, output)
			if err := r.save(); err != nil {
				return err
			}
			if err := o.report(r, r.summary); err != nil || r.OK {
				return err
			}
			return exitError{code: exitFailure}
		},
	}
	o.register(c)
	c.Flags().StringVarP(&output, "output", "o", defaultReport, "the report's `file`")
	c.Flags().BoolVar(&force, "force", false, "replace that file without asking")
	return c
}

func selftest(o cardOptions, output string) *selftestReport {
	kernel, _ := os.ReadFile("/proc/sys/kernel/osrelease") // the report is of use without it
	r := &selftestReport{OK: true, Version: version.Number, Report: output, System: fmt.Sprintf("Linux %s %s", bytes.TrimSpace(kernel), runtime.GOARCH)}
	if err := o.withReader(func(s *client.Session) error { r.run(s, o.typeName); return nil }); err != nil {
		r.check("reach the card", func() (string, error) { return "", err })
	}
	r.Doctor = examine(r.Reader)
	return r
}

func (r *selftestReport) check(name string, f func() (string, error)) bool {
	start := time.Now()
	detail, err := f()
	if err != nil {
		detail, r.OK = err.Error(), false
	}
	r.Checks = append(r.Checks, check{name, err == nil, detail, time.Since(start).Milliseconds()})
	return err == nil
}

func (r *selftestReport) run(s *client.Session, typeName string) {
	r.Reader = s.Name
	r.check("driver", func() (string, error) {
		if !s.Ours() {
			return "", errors.New("another driver serves this reader, or another program holds it")
		}
		_, err := s.Control(control.StartCapture, nil)
		return "ifd-mct " + s.Facts[control.FactVersion], err
	})
	if s.IsMemory() && typeName == "" {
		typeName = client.AutoType // so that the trace shows the detection
	}
	usable := r.check("power up and connect", func() (string, error) {
		err := s.Attach(typeName)
		return fmt.Sprintf("ATR % X", s.ATR), err
	})
	usable = usable && s.IsMemory() && r.check("identify", func() (string, error) {
		return fmt.Sprintf("%s on the %v bus", s.Card.Type.Name, s.Card.Type.Bus), s.RequireMemory()
	})
	if usable {
		r.checkSecurity(s)
	} else if r.OK {
		r.check("exchange an APDU", s.Ping)
	}
	// The card's data stays out of the trace.
	r.capture, _ = s.Control(control.EndCapture, nil) // "driver" has said why there is none
	if r.Facts = s.Facts; usable {
		r.check("read twice, in different pieces", func() (string, error) { return readTwice(s) })
	}
}

func (r *selftestReport) checkSecurity(s *client.Session) {
	if s.Card.Type.CodeBytes != 0 {
		r.check("read the error counter", func() (string, error) {
			tries, err := s.Tries()
			return fmt.Sprintf("%d tries left", tries), err
		})
	}
	if s.Card.Type.Protectable() != 0 {
		r.check("read the protection bits", func() (string, error) {
			locked, err := s.Locked()
			return "protected: " + listSpans(spansOf(len(locked), func(address int) bool { return locked[address] })), err
		})
	}
}

func readTwice(s *client.Session) (string, error) {
	const oddPiece, smallestCard, most = 53, 128, 4096
	size := min(s.Card.Type.UserSize(), most)
	if !s.Card.SizeKnown {
		size = smallestCard
	}
	first, err := readAll(s, 0, size)
	if err != nil {
		return "", err
	}
	second, err := memcard.ReadChunks(0, size, oddPiece, s.Read)
	if err == nil && !bytes.Equal(first, second) {
		err = fmt.Errorf("the two differ at %s", listSpans(spansOf(size, func(address int) bool { return first[address] != second[address] })))
	}
	return countBytes(size) + " agree", err
}

func (r *selftestReport) save() error {
	if len(r.capture) > 0 {
		if r.Trace = strings.TrimSuffix(r.Report, filepath.Ext(r.Report)) + ".pcapng"; r.Trace == r.Report {
			r.Trace += ".pcapng"
		}
		if err := atomicfile.Write(r.Trace, r.capture, 0o644); err != nil {
			return err
		}
	}
	var p page
	p.field("mct selftest", r.Version)
	p.field("System", r.System)
	p.field("Reader", r.Reader)
	for _, key := range slices.Sorted(maps.Keys(r.Facts)) {
		p.field("  "+key, r.Facts[key])
	}
	r.listChecks(&p)
	r.Doctor.text(&p)
	return atomicfile.Write(r.Report, []byte(p.String()), 0o644)
}

func (r *selftestReport) listChecks(p *page) {
	for _, c := range r.Checks {
		p.linef("%-7s%s: %s (%d ms)", pick(c.OK, "ok", "FAILED"), c.Name, c.Detail, c.Milliseconds)
	}
}

func (r *selftestReport) summary(p *page) {
	r.listChecks(p)
	p.linef("Please attach %s to an issue.", pick(r.Trace == "", r.Report, r.Report+" and "+r.Trace))
}
