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
		Long: `Check pcscd, the driver's installation and settings, competing drivers, permissions, Alcor's overlay, and
whether each reader can use memory cards. Each finding comes with its remedy.`,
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
	c.Flags().StringVarP(&readerName, "reader", "r", "", "ask pcscd only about readers whose `name` contains this")
	return c
}

func (h *host) examine(readerName string) system.Diagnosis {
	readers, err := h.pcscd.Survey(readerName)
	return system.NewDiagnosis(h.machine.Examine(readerName, readers, err))
}
