package main

import (
	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"

	"ifdmct/internal/driver/catalog"
	"ifdmct/internal/driver/version"
	"ifdmct/internal/install/bundle"
)

// packagingCommand holds hidden commands that the build, the packages and the udev rule run. They may change in any release.
func packagingCommand(h *host) *cobra.Command {
	c := &cobra.Command{Use: "packaging", Hidden: true}
	c.AddCommand(&cobra.Command{
		Use: "man DIR", Short: "Write the man pages", Args: cobra.ExactArgs(1),
		RunE: func(c *cobra.Command, arguments []string) error {
			c.Root().DisableAutoGenTag = true
			c.Root().Long += "\n\n" + exitHelp
			return doc.GenManTree(c.Root(), &doc.GenManHeader{Section: "1", Source: "ifd-mct " + version.Number}, arguments[0])
		},
	}, &cobra.Command{
		Use: "upgrade-plist DEFAULTS TARGET", Short: "Write Info.plist, keeping the user's changes", Args: cobra.ExactArgs(2),
		RunE: func(_ *cobra.Command, arguments []string) error { return bundle.Upgrade(arguments[0], arguments[1]) },
	}, &cobra.Command{
		Use: "serves VID:PID", Short: "Tell udev, by the exit status, whether the driver lists a reader", Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, arguments []string) error { return checkListed(h.machine.Bundle, arguments[0]) },
	})
	return c
}

func checkListed(driver bundle.Dir, text string) error {
	id, err := catalog.ParseID(text)
	if err != nil {
		return err
	}
	list, err := bundle.Read(driver.Plist())
	if err != nil {
		return err
	}
	readers, err := bundle.Readers(list)
	if err == nil && !bundle.Claims(readers, id) {
		return exitError{code: exitFailure}
	}
	return err
}
