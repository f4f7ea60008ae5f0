package main

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"ifdmct/cmd/mct/internal/bench"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/virtual"
)

// exitVirtualOwn is the status for a failure of `mct virtual` itself. env and timeout use 125 too, so
// that their own failures are not mistaken for COMMAND's.
const exitVirtualOwn = 125

type virtualOptions struct {
	*host
	perReader []typedFlag
	records   recordFiles
	wait      time.Duration
}

func virtualCommand(h *host) *cobra.Command {
	o := virtualOptions{host: h}
	c := &cobra.Command{
		Use:   "virtual [flags] -- COMMAND [ARGUMENT...]",
		Short: "Run a command with virtual readers and cards",
		Long: `Start a private pcscd with the driver and a virtual reader, wait until the card is ready, run COMMAND, and
clean up. This needs no root and no namespaces, and leaves the system's pcscd alone. Other users cannot reach
the private pcscd. Environment variables named IFDMCT_* are passed on to the driver.
Within COMMAND, ` + "`mct slot`" + ` takes the card out, puts one in, or unplugs the reader.

Each --reader or --descriptor adds a reader. With several readers, put each reader's flags after it.

The exit status is that of COMMAND. It is 125 if the set-up fails, and 126 or 127 if COMMAND cannot be run.

Readers:
` + wrap(virtual.ModelNames()) + "\n\nCards:\n" + wrap(bench.CardNames()) + `

Flaws, which --flaw gives to a card. An answer is the ATR or the data of one read command. A step is the start
of a command to the chip, or the second byte of an answer:
` + listFlaws() + `

Doubts, which are points at which no source says what a real reader does. A virtual reader normally behaves in
the way that seems more likely. With --doubt, it behaves as described here:
` + listDoubts(),
		Example: `  mct virtual -- mct info
  mct virtual --reader acr39 --card sle4428 --image card.bin -- python3 test.py
  mct virtual --reader gempc-twin --card t1 -- scriptor apdus.txt
  mct virtual --reader acr39 --card 24c64 --doubt acs-no-write-wait --doubt slow-supply -- ./test.sh
  mct virtual --reader acr39 --code 123456 --tries 1 --reader scr3310 --card none -- pytest
  mct virtual --reader scr3310 --flaw wrong-bit=5 --flaw stuck-bit=0x40:3 -- ./test.sh
  mct virtual --card script:applet.txt -- opensc-tool --name
  mct virtual --card vpcd --name 'Virtual PCD' --apdu-log apdus.txt -- ./test.sh
  mct virtual --reader ftdi --vcd signals.vcd -- mct read`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(_ *cobra.Command, command []string) error {
			err := o.run(command)
			if _, hasCode := errors.AsType[exitError](err); err != nil && !hasCode {
				return exitError{code: exitVirtualOwn, err: err}
			}
			return err
		},
	}
	flags := c.Flags()
	flags.SetInterspersed(false)
	flags.StringP("reader", "r", defaultReader, "add the virtual reader of this `name`; may be repeated")
	flags.String("descriptor", "", "add a CCID reader of no known family, built from this class descriptor in `hex`")
	flags.String("name", "", "show the reader to programs under this `name`, to which pcscd adds two numbers such as 00 00")
	flags.String("vcd", "", "save a memory card's signals to this `file`, for PulseView")
	flags.StringSlice("doubt", nil, "switch on the reader's doubt of this `name`; may be repeated")
	for _, f := range cardFlags {
		if f.repeats {
			flags.StringSlice(f.name, nil, f.usage)
		} else {
			flags.StringP(f.name, f.short, pick(f.name == "card", bench.DefaultCard, ""), f.usage)
		}
	}
	flags.VisitAll(func(f *pflag.Flag) { f.Value = orderedValue{Value: f.Value, name: f.Name, typed: &o.perReader} })
	flags.StringVar(&o.records.trace, "trace", "", "add the USB traffic to this pcapng `file`, for Wireshark")
	flags.StringVar(&o.records.apduLog, "apdu-log", "", "add each command and its answer to this text `file`, with codes and PINs masked")
	waitFlag(c, &o.wait)
	complete(c, "doubt", doubtNames())
	complete(c, "flaw", flawNames())
	complete(c, "reader", virtual.ModelNames())
	complete(c, "card", cardCompletions())
	return c
}

func doubtNames() (names []string) {
	for _, d := range doubt.Table {
		names = append(names, string(d.Name))
	}
	return names
}

func listDoubts() string {
	var lines []string
	for _, d := range doubt.Table {
		lines = append(lines, fmt.Sprintf("  %-24s%s", d.Name, d.OtherWay))
	}
	return strings.Join(lines, "\n")
}

func wrap(words []string) string {
	text, width := " ", 0
	for _, word := range words {
		width += len(word) + 1
		if width > 96 {
			text, width = text+"\n ", len(word)
		}
		text += " " + word
	}
	return text
}

func (o *virtualOptions) run(command []string) error {
	groups, err := groupByReader(o.perReader)
	if err != nil {
		return err
	}
	config := bench.Config{Wait: o.wait, Log: o.stderr, Note: func(text string) { o.notef("mct: %s", display.Escape(text)) }}
	for _, group := range groups {
		reader, err := group.describe()
		if err != nil {
			return err
		}
		config.Readers = append(config.Readers, reader)
	}
	if err := o.records.check(config.Readers); err != nil {
		return err
	}
	return o.serveBench(config, o.records, command)
}
