package main

import (
	"github.com/spf13/cobra"

	"ifdmct/internal/driver/version"
)

// commandGroups lists the tool's commands under the headings of `mct --help`, by what a person wants to do.
var commandGroups = []struct {
	title    string
	commands []func(*host) *cobra.Command
}{
	{"Look at a card, without changing it:", []func(*host) *cobra.Command{infoCommand, readCommand, compareCommand, backupCommand}},
	{"Change what a card holds:", []func(*host) *cobra.Command{writeCommand, editCommand, eraseCommand, restoreCommand, appCommand, batchCommand}},
	{"Secure a card:", []func(*host) *cobra.Command{verifyCommand, changeCodeCommand, protectCommand}},
	{"Set up and check a reader:", []func(*host) *cobra.Command{readersCommand, doctorCommand, selftestCommand, firmwareCommand}},
	{"Work without hardware:", []func(*host) *cobra.Command{virtualCommand, slotCommand}},
}

func newRoot(h *host) *cobra.Command {
	root := &cobra.Command{
		Use:   "mct",
		Short: "Read and write memory cards on any reader that ifd-mct supports",
		Long: `mct reads and writes SLE44xx and I2C memory cards, through pcscd and the ifd-mct driver.
If you are new to these cards, start with first-card.md in the manual, which a package
installs in /usr/share/doc/ifd-mct/docs.`,
		Version: version.Number,
		Example: `  mct info
  mct read -o card.bin
  mct write card.bin --code FFFFFF
  mct virtual -- mct info`,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	// cobra calls this only once it has accepted the command line. So execute can tell a usage error from any other.
	root.PersistentPreRun = func(*cobra.Command, []string) { root.Annotations = map[string]string{"parsed": ""} }
	root.SetIn(h.stdin)
	root.SetOut(h.stdout)
	root.SetErr(h.stderr)
	for _, group := range commandGroups {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title})
		for _, newCommand := range group.commands {
			c := newCommand(h)
			c.GroupID = group.title
			root.AddCommand(c)
		}
	}
	root.AddCommand(packagingCommand(h))
	endHelpWithExitStatuses(root)
	return root
}

// endHelpWithExitStatuses puts the exit statuses last in `mct --help`, so that the commands come first.
func endHelpWithExitStatuses(root *cobra.Command) {
	usualHelp := root.HelpFunc()
	root.SetHelpFunc(func(c *cobra.Command, arguments []string) {
		usualHelp(c, arguments)
		if c == root {
			c.Print("\n", exitHelp, "\n")
		}
	})
}
