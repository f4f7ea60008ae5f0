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
		Short: "Test a reader with the inserted card, and save a report",
		Long: `Test that the reader works with the inserted card, and save a report and a USB trace for Wireshark.

It also tests the reader's undocumented behaviour, as far as the inserted card shows it. Each such point is called
a doubt, and each kind of card shows different ones. The report ends its list of them with the ` + "`mct virtual`" + `
command that makes a virtual reader behave as yours does.

No code is presented and nothing is written, unless you give --write. Use that only with a card that you can spare:
it presents the code once, writes 16 bytes across a page boundary, reads them back, and restores their old values.
It protects no byte.

The trace is saved beside the report, with the ending .pcapng. An existing trace, or an existing mct-selftest.txt,
is replaced without a question.

The report holds none of the card's data. The trace holds the ATR and the few bytes that are read to detect the card,
with codes masked. Use a blank card if you want to share the trace and those bytes are private.`,
		Example: "  mct selftest\n  mct selftest -o acr39-sle4442.txt\n  mct selftest --write --code FFFFFF",
		Args:    cobra.NoArgs,
		RunE:    func(*cobra.Command, []string) error { return o.run() },
	}
	o.cardOptions.register(h, c)
	o.code.register(h, c)
	c.Flags().StringVarP(&o.output, "output", "o", defaultReport, "the `file` to save the report in")
	c.Flags().BoolVar(&o.force, "force", false, "replace the report's file without asking")
	c.Flags().BoolVar(&o.write, "write", false, "also test writing; use a card that you can spare")
	c.Flags().BoolVarP(&o.yes, "yes", "y", false, "with --write, do not ask for confirmation")
	return c
}

func (o *selftestOptions) run() error {
	if err := o.checkType(); err != nil {
		return err
	}
	if err := o.confirmReplace(o.output, o.force || o.output == defaultReport); err != nil {
		return err
	}
	warning := fmt.Sprintf("this writes to %v of the card and restores it. On a reader that has not been tested before, that may go wrong, so use a card that you can spare", selftest.WriteRange)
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
