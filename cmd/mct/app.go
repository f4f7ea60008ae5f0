package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/cmd/mct/internal/hexfile"
	"ifdmct/protocols/memcard"
)

// aidFlag is the value of --app: an AID, which the user gives in hex.
type aidFlag []byte

func (a *aidFlag) Type() string   { return "AID" }
func (a *aidFlag) String() string { return fmt.Sprintf("%X", []byte(*a)) }

func (a *aidFlag) Set(text string) (err error) {
	*a, err = hexfile.ParseBytes(text)
	if err != nil || len(*a) == 0 {
		return errors.New("an AID is written in hex, such as F041424301")
	}
	return nil
}

func appCommand(h *host) *cobra.Command {
	c := &cobra.Command{
		Use:   "app",
		Short: "Add and list applications, which programs select by their AID",
		Long: `An application is an area of a card that programs select by its identifier, the AID. The card's
directory, the DIR, lists the applications. To use an application's content, give --app to mct read
or mct write. You do not need an application just to store data on a card.`,
		Example: `  mct app add F041424301 --label Notes --code FFFFFF
  mct write --app F041424301 --text Hello --code FFFFFF
  mct read --app F041424301 --format text`,
		Args: cobra.NoArgs,
		RunE: func(c *cobra.Command, _ []string) error { return c.Help() },
	}
	c.AddCommand(appAddCommand(h), appListCommand(h))
	return c
}

type appReport struct {
	AID     display.Hex `json:"aid"`
	Label   string      `json:"label"`
	Content client.Span `json:"content"`
	Room    int         `json:"room"`
}

type appListReport struct {
	Applications []appReport `json:"applications"`
	Fault        string      `json:"directory_fault,omitempty"`

	isReadOnly bool
}

func appListCommand(h *host) *cobra.Command {
	var o cardOptions
	c := &cobra.Command{Use: "list", Short: "List a card's applications", Example: "  mct app list --json", Args: cobra.NoArgs}
	c.RunE = func(*cobra.Command, []string) error {
		return o.withMemoryCard(func(card *client.Card) error {
			layout, err := card.Layout()
			if err != nil {
				return err
			}
			list, err := card.ApplicationsIn(layout)
			if err != nil {
				return err
			}
			if card.Silent {
				return client.ErrSilent
			}
			h.noteHalfWritten(card)
			r := appListReport{Applications: []appReport{}, Fault: faultOf(layout), isReadOnly: card.Type.Bus == memcard.Serial}
			if r.Fault != "" {
				o.noteIfHiding(card, readVerified)
			}
			for _, a := range list {
				r.Applications = append(r.Applications, appReport{AID: a.AID, Label: string(a.Label), Content: a.Content, Room: a.Room})
			}
			return o.report(r, r.text)
		})
	}
	o.register(h, c)
	return c
}

func (r appListReport) text(p *display.Page) {
	if len(r.Applications) == 0 {
		p.Linef("The card has no application.%s", pick(r.isReadOnly || r.Fault != "", "", " `mct app add AID` makes one."))
	}
	for _, a := range r.Applications {
		p.Linef("%-16X  %-16s  %s used, room for %d in all", []byte(a.AID), a.Label, display.CountBytes(a.Content.Length), a.Room)
	}
	if r.Fault != "" {
		p.Field("Damaged DIR", r.Fault)
	}
}

type appAddOptions struct {
	writeOptions
	label string
	size  number
}

func appAddCommand(h *host) *cobra.Command {
	var o appAddOptions
	c := &cobra.Command{
		Use:   "add AID",
		Short: "Add an application",
		Long: `Add an application to a blank card, or to a card that already has applications. This also writes the
card's directory (the DIR), and a header if the card has none.

AID is the identifier by which programs select the application: 5 to 16 bytes, in hex. You can make
one up if it starts with F. Other AIDs have to be registered.

The first application gets all the free space. Each later one takes its space from the end of the largest
free area.`,
		Example: "  mct app add F041424301 --label Notes --text Hello --code FFFFFF\n  mct app add F041424302 --size 32 --type 24c16 --dry-run",
		Args:    cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, arguments []string) error {
			a, err := o.describe(arguments[0])
			if err != nil {
				return usagef("%w", err)
			}
			return o.withMemoryCard(func(card *client.Card) error { return o.add(card, a) })
		},
	}
	o.changeOptions.register(h, c)
	c.Flags().StringVar(&o.label, "label", "", "a `name` for the application, of up to 16 bytes")
	c.Flags().Var(&o.size, "size", "how many bytes the application can hold (default: half of the largest free area)")
	c.Flags().StringVar(&o.data, "data", "", "the application's initial content, in `hex`")
	c.Flags().StringVar(&o.text, "text", "", "the application's initial content, as `text`")
	encodingFlag(c, &o.encoding, "--text on the card")
	c.Flags().BoolVar(&o.allowHeader, "allow-header", false, "allow the header to change, if the DIR has to go to another address")
	return c
}

func (o *appAddOptions) describe(aid string) (a client.NewApplication, err error) {
	a = client.NewApplication{Label: []byte(o.label), Room: o.size.value}
	if err := (*aidFlag)(&a.AID).Set(aid); err != nil {
		return a, err
	}
	switch {
	case o.text != "" && o.data != "":
		return a, errors.New("give --data or --text, not both")
	case o.text != "":
		a.Content, err = encodeText(o.text, o.encoding)
	default:
		a.Content, err = hexfile.ParseBytes(o.data)
	}
	return a, cmp.Or(err, a.Check())
}

func (o *appAddOptions) add(card *client.Card, a client.NewApplication) error {
	if err := o.revealLayout(card); err != nil {
		return err
	}
	p, err := card.PlanNewApplication(context.Background(), a, o.planOptions())
	if e, isProtected := errors.AsType[client.ProtectedError](err); isProtected {
		return refusedf("protected bytes are in the way of the DIR or the application: %s. Nothing was written; use another card", display.ListSpans(e.Spans))
	}
	if err != nil {
		return err
	}
	if p.ChangesHeader() && !p.AllowHeader {
		warning := fmt.Sprintf("the DIR has to go to another address, so the card's header (and with it the ATR) would change to % X", p.Header[:])
		if err := o.confirm(o.allowHeader || o.dryRun, "--allow-header", warning); err != nil {
			return err
		}
		p.AllowHeader = true
	}
	r := newWriteReport(card, p, o.dryRun)
	return o.apply(card, p, r, func(r writeReport, p *display.Page) {
		r.text(p)
		if !o.dryRun {
			p.Linef("The card now has the application %X.", a.AID)
		}
	})
}

// revealLayout presents the code if the card may be hiding its header or a part of its DIR. Hidden bytes read as FF, so the job might
// otherwise be refused for a header or a DIR that only looks damaged.
func (o *appAddOptions) revealLayout(card *client.Card) error {
	hidden, err := card.MayHideData()
	if err != nil || !hidden {
		return err
	}
	layout, err := card.Layout()
	switch {
	case err != nil || (layout.Fault == nil && layout.Header.Bus() != memcard.UnknownBus):
		return err
	case o.dryRun:
		o.noteHiddenData(readVerified)
		return nil
	}
	return o.reveal(card)
}

// writeApplication replaces an application's content. With --offset, it keeps the content before and after the input.
func (o *writeOptions) writeApplication(card *client.Card, in input) error {
	a, err := o.findApplication(card)
	e, isHalfWritten := errors.AsType[client.InterruptedError](err)
	if isHalfWritten && e.Job == client.Rewriting && bytes.Equal(e.Application.AID, o.app) && !o.dryRun {
		a, err = o.finishRewriting(card, e)
	}
	if err != nil {
		return err
	}
	p, err := o.planContent(card, a, in)
	if err != nil && isHalfWritten { // not exitRefused, which promises that nothing was changed
		return exitError{code: exitNotWritten, err: advised{fmt.Errorf("%w. The earlier, interrupted write has been finished, so the application now holds that write's content", err)}}
	}
	if err != nil {
		return err
	}
	return o.apply(card, p, newWriteReport(card, p, o.dryRun), writeReport.text)
}

// findApplication returns the application that --app names. If it is not found and the card may be hiding its data, findApplication
// presents the code and looks again.
func (o *writeOptions) findApplication(card *client.Card) (client.Application, error) {
	a, missing := card.Application(o.app)
	if !errors.Is(missing, client.ErrNoApplication) {
		return a, missing
	}
	switch hidden, err := card.MayHideData(); {
	case err != nil || !hidden:
		return a, cmp.Or(err, missing)
	case !o.mayReveal():
		o.noteHiddenData(o.wayToReveal())
		return a, missing
	}
	if err := o.reveal(card); err != nil {
		return a, err
	}
	return card.Application(o.app)
}

func (o *writeOptions) planContent(card *client.Card, a client.Application, in input) (p *client.Plan, err error) {
	var content []byte
	if o.offset.given || in.content[0].Address != 0 {
		content, err = card.Read(context.Background(), a.Content)
		if err != nil {
			return nil, err
		}
	}
	for _, s := range in.content {
		for len(content) < s.End() {
			content = append(content, client.Erased)
		}
		copy(content[s.Address:], s.Data)
	}
	return card.PlanApplication(context.Background(), a, content)
}

// finishRewriting finishes an interrupted write of the application. That must come first, because the new write may change only a part
// of the content and keep the other bytes.
func (o *writeOptions) finishRewriting(card *client.Card, e client.InterruptedError) (client.Application, error) {
	p, err := card.PlanRest(context.Background(), e)
	if err == nil {
		err = o.write(card, p)
	}
	if err != nil {
		return client.Application{}, err
	}
	o.notef("An earlier write to application %X had left the card half written. That write has now been finished.", []byte(o.app))
	return card.Application(o.app)
}
