package main

import (
	"slices"

	"github.com/spf13/cobra"

	"ifdmct/cmd/mct/internal/display"
	"ifdmct/cmd/mct/internal/session"
	"ifdmct/cmd/mct/internal/system"
)

type doctorReport struct {
	OK       bool             `json:"ok"`
	Findings []system.Finding `json:"findings"`
}

func examine(readerName string) doctorReport {
	findings := system.Local().Examine(session.Survey(readerName))
	return doctorReport{OK: !slices.ContainsFunc(findings, func(f system.Finding) bool { return f.Problem }), Findings: findings}
}

func (r doctorReport) text(p *display.Page) {
	for _, f := range r.Findings {
		p.Linef("%s: %s.", pick(f.Problem, "Problem", "Note"), f.Message)
		p.Linef("  %s.", f.Remedy)
	}
	if r.OK {
		p.Linef("No problem found.")
	}
}

func doctorCommand() *cobra.Command {
	var o reporter
	var readerName string
	c := &cobra.Command{
		Use:   "doctor",
		Short: "Find out why a reader or card does not work",
		Long: `Check pcscd, the driver's installation and settings, competing drivers, permissions, Alcor's overlay, and
whether each reader can use memory cards. Each finding comes with its remedy.`,
		Example: "  mct doctor",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			r := examine(readerName)
			if err := o.report(r, r.text); err != nil || r.OK {
				return err
			}
			return exitError{code: exitFailure}
		},
	}
	o.register(c)
	c.Flags().StringVarP(&readerName, "reader", "r", "", "ask pcscd only about readers whose `name` contains this")
	return c
}
