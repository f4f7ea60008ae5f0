package main

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
)

// changeOptions are the flags of every command that plans changes to a card and then writes them.
type changeOptions struct {
	cardOptions
	codeOptions
	dryRun bool
	// warnsOfDamage is set by jobs that write to addresses even if the DIR or an application lies there.
	warnsOfDamage    bool
	hasPresentedCode bool
}

func (o *changeOptions) register(h *host, c *cobra.Command) {
	o.cardOptions.register(h, c)
	o.codeOptions.register(h, c)
	c.Flags().BoolVarP(&o.dryRun, "dry-run", "n", false, "only show what would change")
}

// apply writes a plan to the card, unless this is a dry run, and reports the result.
func (o *changeOptions) apply(card *client.Card, p *client.Plan, r writeReport, text func(writeReport, *display.Page)) error {
	warned := o.warnOfDamage(p, "")
	if !o.dryRun && (!p.MayBeHidden || len(p.Locks) > 0 || o.code.isGiven()) {
		if err := o.write(card, p); err != nil {
			return err
		}
		r.takeChanges(p)
		o.warnOfDamage(p, warned) // the card may have hidden its applications until it had its code
	}
	if p.MayBeHidden {
		o.noteHiddenData(o.wayToReveal())
	}
	return o.report(r, func(page *display.Page) { text(r, page) })
}

func (o *changeOptions) wayToReveal() string { return pick(o.dryRun, readVerified, "add --code") }

// mayReveal reports whether the code may be presented just to see if a card that looks blank is hiding data. That is done only if the
// user has given the code with --code or MCT_CODE. The user is not prompted for it just for this.
func (o *changeOptions) mayReveal() bool { return o.code.isGiven() && !o.dryRun }

func (o *changeOptions) reveal(card *client.Card) error {
	o.hasPresentedCode = true
	return card.Verify(o.ask)
}

// write writes a plan to the card. A command may write several plans, but the code is presented only once.
func (o *changeOptions) write(card *client.Card, p *client.Plan) error {
	interrupts := o.holdInterrupts()
	defer interrupts.release()
	howToFinish := o.howToFinish(card, p)
	write := func() error {
		return card.Write(interrupts.ctx, p, pick(o.hasPresentedCode && card.Open, nil, interrupts.exceptDuring(o.ask)))
	}
	err := write()
	o.hasPresentedCode = true
	if errors.Is(err, client.ErrJournal) {
		o.notef("Warning: %s. The job goes ahead, but it cannot be finished later if the card is pulled, so leave the card in. "+
			"To save plans in another folder, set XDG_STATE_HOME.", display.Escape(err.Error()))
		card.Journal, howToFinish = "", "The card's applications may be damaged; `mct backup FILE` saves what the card holds"
		err = write()
	}
	return describeUnfinished(err, howToFinish)
}

// warnOfDamage warns if the plan overwrites the DIR or an application, and returns the warning. given is the warning that the user has
// already seen, which is not repeated.
func (o *changeOptions) warnOfDamage(p *client.Plan, given string) string {
	var effects []string
	if len(p.Damages) > 0 {
		effects = append(effects, "damages "+listAreas(p.Damages))
	}
	if len(p.Alters) > 0 {
		effects = append(effects, "overwrites bytes of "+listAreas(p.Alters))
	}
	warning := strings.Join(effects, ", and ")
	if o.warnsOfDamage && warning != "" && warning != given {
		o.notef("Warning: this write %s.", warning)
	}
	return warning
}

type writeOptions struct {
	changeOptions
	inputOptions
	app                        aidFlag
	allowHeader, skipProtected bool
}

func writeCommand(h *host) *cobra.Command {
	var o writeOptions
	c := &cobra.Command{
		Use:   "write FILE",
		Short: "Write a file, bytes or text to a card",
		Long: `Write a file to the card, or write the bytes of --data or the text of --text. Everything is checked before
the first byte is written. Only the bytes that differ from the card's are written, and they are read back.

FILE may hold raw bytes, hex text, a backup, Intel HEX, S-records, a C array, or the output of mct read,
xxd, hexdump, od, i2cdump, HxD or scriptor. If FILE is -, standard input is read.

The first four bytes of an SLE card are its header, by which readers recognise it. User data starts at
--offset 0x20. If the file covers the whole card, the header is skipped, and so are the error counter and
code of an SLE4428. To repair an overwritten header, give --type and --allow-header.`,
		Example: `  mct write card.bin --dry-run
  mct write card.bin --code FFFFFF
  mct write --text "Grace Hopper" --length 32
  mct write --data "CA FE 13 37" --offset 0x30
  mct write --app F041424301 notes.bin
  mct write --data "A2 13 10 91" --type sle4442 --allow-header`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(c *cobra.Command, arguments []string) error {
			in, err := o.load(h, c, arguments)
			if err != nil {
				return err
			}
			return o.withMemoryCard(func(card *client.Card) error {
				if o.app != nil {
					return o.writeApplication(card, in)
				}
				return offerSkipping(o.run(card, in))
			})
		},
	}
	o.changeOptions.register(h, c)
	o.inputOptions.register(c)
	o.registerOverrides(c)
	c.Flags().Var(&o.app, "app", "replace the content of the application with this AID; with --offset, change only a part of it")
	return c
}

func (o *writeOptions) registerOverrides(c *cobra.Command) {
	c.Flags().BoolVar(&o.allowHeader, "allow-header", false, "allow the header, bytes 0-3, to change; most readers reject a card with a wrong header")
	c.Flags().BoolVar(&o.skipProtected, "skip-protected", false, "skip protected bytes that differ, instead of refusing the whole write")
}

func (o *writeOptions) planOptions() client.PlanOptions {
	return client.PlanOptions{AllowHeader: o.allowHeader, SkipProtected: o.skipProtected}
}

func (o *writeOptions) run(card *client.Card, in input) error {
	if err := o.place(o.host, card, in); err != nil {
		return err
	}
	options := o.planOptions()
	// A plan skips the header by itself only if the content covers the whole card, and the backup of a smaller card does not.
	options.KeepHeader = in.backup != nil
	options.KeepApplications = in.isText && !o.offset.given
	p, err := card.Plan(context.Background(), in.segments(), options)
	if err != nil {
		return err
	}
	if err := o.checkHeader(card, p); err != nil {
		return err
	}
	o.warnsOfDamage = true
	if e, ok := errors.AsType[client.InterruptedError](card.CheckWhole()); ok {
		o.notef("Warning: %v. After this write, that job may be impossible to finish.", e)
	}
	r := newWriteReport(card, p, o.dryRun)
	if in.backup != nil {
		r.NotProtected, r.ofOtherType = in.backup.Protected, in.backup.Type.Name != card.Type.Name
	}
	return o.apply(card, p, r, writeReport.text)
}
