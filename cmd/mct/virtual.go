package main

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"ifdmct/cmd/mct/internal/hexfile"
	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/virtual"
	"ifdmct/protocols/atr"
)

const (
	noCard         = "none"
	exitVirtualOwn = 125 // as env and timeout do, so that it is not taken for COMMAND's
)

type virtualOptions struct {
	reader, card, image, atr, descriptor, vcd, trace string
	doubts                                           []string
}

func virtualCommand() *cobra.Command {
	var o virtualOptions
	c := &cobra.Command{
		Use:   "virtual [flags] -- COMMAND [ARGUMENT...]",
		Short: "Run a command with a virtual reader and card",
		Long: `Start a private pcscd with the driver and a virtual reader, wait until the card is ready, run COMMAND, and
clean up. It needs no root, and leaves the system's pcscd alone. IFDMCT_* variables reach the driver.

The exit status is COMMAND's; 125 if the set-up fails, and 126 or 127 if COMMAND cannot be run.

Readers:
` + wrap(virtual.ModelNames()) + "\n\nCards:\n" + wrap(append(virtual.CardNames(), noCard)) + `

Doubts, where no source says what a real reader does. --doubt makes the virtual one answer in this way:
` + listDoubts(),
		Example: `  mct virtual -- mct info
  mct virtual --reader acr39 --card sle4428 --image card.bin -- python3 test.py
  mct virtual --reader gempc-twin --card t1 -- scriptor apdus.txt
  mct virtual --reader acr39 --card 24c64 --doubt acs-no-write-wait --doubt slow-supply -- ./test.sh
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
	flags.StringVarP(&o.reader, "reader", "r", "omnikey3121", "the reader's `name`")
	flags.StringVarP(&o.card, "card", "c", "sle4442", "the card's `name`")
	flags.StringVar(&o.image, "image", "", "a `file` of raw bytes that is the card's memory and keeps what is written; made if missing")
	flags.StringVar(&o.atr, "atr", "", "a processor card's ATR in `hex`; the card behaves as it says")
	flags.StringVar(&o.descriptor, "descriptor", "", "make a CCID reader of no known family from this class descriptor in `hex`")
	flags.StringVar(&o.vcd, "vcd", "", "save a memory card's signals to this `file`, for PulseView")
	flags.StringVar(&o.trace, "trace", "", "add the USB traffic to this pcapng `file`, for Wireshark")
	flags.StringSliceVar(&o.doubts, "doubt", nil, "turn the switch of this `name` on; may be repeated")
	c.MarkFlagsMutuallyExclusive("reader", "descriptor")
	complete(c, "doubt", doubtNames())
	complete(c, "reader", virtual.ModelNames())
	complete(c, "card", append(virtual.CardNames(), noCard))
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

func (o virtualOptions) model() (virtual.Model, error) {
	if o.descriptor == "" {
		return virtual.FindModel(o.reader)
	}
	const descriptorSize = 54
	descriptor, err := hexfile.ParseBytes(o.descriptor)
	if err == nil && len(descriptor) != descriptorSize {
		err = fmt.Errorf("it has %d bytes instead of %d", len(descriptor), descriptorSize)
	}
	if err != nil {
		return virtual.Model{}, fmt.Errorf("--descriptor: %w", err)
	}
	return virtual.Model{Name: "custom", Manufacturer: "Virtual", Label: "CCID reader", Class: virtual.Class{Descriptor: descriptor}}, nil
}

func (o virtualOptions) newCard() (*virtual.Card, error) {
	if strings.EqualFold(o.card, noCard) {
		if o.atr != "" || o.image != "" {
			return nil, errors.New("--atr and --image need a card")
		}
		return nil, nil
	}
	card, err := virtual.NewCard(o.card)
	if err != nil || o.atr == "" {
		return card, err
	}
	if card.CPU == nil {
		return nil, errors.New("--atr needs --card t0 or t1; a memory card's ATR is the start of its --image")
	}
	card.CPU.ATR, err = hexfile.ParseBytes(o.atr)
	if err != nil {
		return nil, fmt.Errorf("--atr: %w", err)
	}
	if n := len(card.CPU.ATR); n == 0 || n > atr.MaxLength {
		return nil, fmt.Errorf("--atr has %d bytes; an ATR has up to %d", n, atr.MaxLength)
	}
	return card, nil
}

func (o virtualOptions) run(command []string) (err error) {
	model, err := o.model()
	if err != nil {
		return err
	}
	model.Doubts, err = doubt.Parse(model.Name, o.doubts)
	if err != nil {
		return err
	}
	card, err := o.newCard()
	if err != nil {
		return err
	}
	// Losing what was written is worse than any status of COMMAND's.
	keep := func(finish func() error) {
		if finishErr := finish(); finishErr != nil {
			err = finishErr
		}
	}
	reader := virtual.NewReader(model)
	if o.image != "" {
		image, err := virtual.OpenImage(o.image, card)
		if err != nil {
			return err
		}
		defer keep(image.Close)
	}
	if o.vcd != "" {
		file, err := os.Create(o.vcd)
		if err != nil {
			return err
		}
		vcd := virtual.NewVCD(file)
		reader.Socket(0).Probe = vcd.Probe
		defer keep(func() error { return errors.Join(vcd.Flush(), file.Close()) })
	}
	if card != nil {
		reader.Insert(card)
	}
	defer reader.Unplug()
	return serve(reader, card != nil, o.trace, command)
}
