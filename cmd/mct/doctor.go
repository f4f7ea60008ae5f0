package main

import (
	"github.com/spf13/cobra"

	"ifdmct/cmd/mct/internal/system"
)

func doctorCommand(h *host) *cobra.Command {
	var o reporter
	var readerName string
	c := &cobra.Command{
		Use:   "doctor",
		Short: "Find out why a reader or card does not work",
		Long: `Look for the usual reasons why a reader or card does not work, and say how to fix each one that is found.

It checks that pcscd is running, that the driver is installed and its settings are valid, that no other driver
competes for a reader, that pcscd may open each reader, and that each reader can use memory cards. For an Alcor
reader, that includes the firmware overlay. The exit status is 1 if there is a problem.`,
		Example: "  mct doctor",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			r := h.examine(readerName)
			if err := o.report(r, r.Text); err != nil || r.OK {
				return err
			}
			return exitError{code: exitFailure}
		},
	}
	o.register(h, c)
	c.Flags().StringVarP(&readerName, "reader", "r", "", "ask pcscd only about the readers whose `name` contains this text")
	return c
}

func (h *host) examine(readerName string) system.Diagnosis {
	readers, err := h.pcscd.Survey(readerName)
	return system.NewDiagnosis(h.machine.Examine(readerName, readers, err))
}
