package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"ifdmct/cmd/mct/internal/selftest"
	"ifdmct/cmd/mct/internal/session"
)

const defaultReport = "mct-selftest.txt"

type selftestOptions struct {
	cardOptions
	code              codeSource
	output            string
	force, write, yes bool
}

func selftestCommand(h *host) *cobra.Command {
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
	o.cardOptions.register(h, c)
	o.code.register(h, c)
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
	if err := o.confirmReplace(o.output, o.force || o.output == defaultReport); err != nil {
		return err
	}
	warning := fmt.Sprintf("this writes to %v of the card and restores it. On an untried reader that may go wrong, so use a card that you can spare", selftest.TrialRange)
	if err := o.confirm(o.yes || !o.write, "--yes", warning); err != nil {
		return err
	}
	r := selftest.New(o.output, selftest.Options{
		TypeName: o.typeName, Write: o.write, Advise: advise, Notef: o.notef,
		Code:           func(size int) ([]byte, error) { return o.code.get(size, false) },
		HoldInterrupts: func() func() { return o.holdInterrupts().release },
	})
	if err := o.withReader(func(s *session.Session) error { r.Run(s); return nil }); err != nil {
		r.Unreachable(err)
	}
	r.Doctor = o.examine(r.Reader)
	if err := r.Save(); err != nil {
		return err
	}
	if err := o.report(r, r.Summary); err != nil || r.OK {
		return err
	}
	return exitError{code: exitFailure}
}
