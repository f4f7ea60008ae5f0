package main

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"ifdmct/cmd/mct/internal/bench"
	"ifdmct/cmd/mct/internal/display"
)

func slotCommand(h *host) *cobra.Command {
	c := &cobra.Command{
		Use:   "slot",
		Short: "Move a virtual card or reader, from within `mct virtual`",
		Long: `Take a virtual card out, put one in, or unplug its reader. These commands work only within the command that
` + "`mct virtual`" + ` runs. Each returns once pcscd has seen the change.
If there are several readers, give --reader the reader's number (counted from 1), its model, or a part of its name.`,
		Example: `  mct virtual -- sh -c 'mct slot remove; ./wait-for-card & mct slot insert --card sle4428; wait'
  mct slot tear --after 3
  mct slot status --json`,
		Args: cobra.NoArgs,
		RunE: func(c *cobra.Command, _ []string) error { return c.Help() },
	}
	remove, _ := slotAction(h, bench.Remove, "Take the card out")
	unplug, _ := slotAction(h, bench.Unplug, "Unplug the reader, with its card in it")
	plug, _ := slotAction(h, bench.Plug, "Plug the reader in again")
	status, _ := slotAction(h, bench.Look, "Show what the chip really holds, even after the card has been taken out")
	c.AddCommand(remove, slotInsertCommand(h), unplug, plug, slotTearCommand(h), status)
	return c
}

func slotInsertCommand(h *host) *cobra.Command {
	c, request := slotAction(h, bench.Insert, "Put a card in, replacing any card that is in the slot")
	c.Long = `Without flags, put the last card in again, as it was left. With flags, make a new card as ` + "`mct virtual`" + ` does.
Without --card, a memory card is replaced by one of the same kind. A processor card keeps its kind only with --atr
or --fetch-ins, and is otherwise replaced by an sle4442. ` + "`mct virtual --help`" + ` lists the cards and flaws.`
	c.Example = "  mct slot insert\n  mct slot insert --card sle4428 --code 1234 --tries 1\n  mct slot insert --image second.bin\n  mct slot insert --flaw contact-opens=12"
	for _, f := range cardFlags {
		if !f.repeats {
			c.Flags().StringVarP(f.field(&request.Card), f.name, f.short, "", f.usage)
			continue
		}
		c.Flags().Func(f.name, f.usage, func(value string) error {
			f.set(&request.Card, value)
			return nil
		})
	}
	waitFlag(c, &request.Wait)
	complete(c, "flaw", flawNames())
	complete(c, "card", cardCompletions())
	return c
}

func slotTearCommand(h *host) *cobra.Command {
	c, request := slotAction(h, bench.Tear, "Arrange for the card to be pulled in the middle of a later write")
	c.Use = "tear --after N"
	c.Long = `This command returns at once. The card is pulled later, as soon as N more bytes of its data or code have been
programmed. With 0, it is pulled just before the next byte would be programmed. ` + "`mct slot insert`" + ` puts it in again.`
	c.Example = "  mct slot tear --after 3"
	var after number
	c.Flags().Var(&after, "after", "how many more bytes are programmed before the card is pulled")
	c.PreRunE = func(*cobra.Command, []string) error {
		if !after.given {
			return usagef("say after how many bytes the card is to be pulled, as in --after 3")
		}
		request.After = after.value
		return nil
	}
	return c
}

// slotAction returns a subcommand of `mct slot`, and the request that the subcommand will send to the bench.
func slotAction(h *host, action bench.Action, short string) (*cobra.Command, *bench.Request) {
	var o reporter
	request := &bench.Request{Action: action}
	c := &cobra.Command{Use: string(action), Short: short, Args: cobra.NoArgs}
	c.RunE = func(*cobra.Command, []string) error {
		reply, err := bench.Send(*request)
		for _, note := range reply.Notes {
			h.notef("mct: %s", display.Escape(note))
		}
		switch {
		case err != nil:
			return exitError{code: exitUnavailable, err: err}
		case reply.Error != "":
			return exitError{code: pick(reply.Failed, exitUnavailable, exitUsage), err: errors.New(reply.Error)}
		}
		return o.report(reply.Status, func(p *display.Page) {
			if action == bench.Look {
				slotText(p, reply.Status)
			}
		})
	}
	o.register(h, c)
	c.Flags().StringVarP(&request.Reader, "reader", "r", "", "the reader's number, model or `name`, where there are several")
	return c, request
}

func slotText(p *display.Page, s bench.Status) {
	p.Field("Reader", s.Reader+pick(s.Plugged, "", ", unplugged"))
	switch {
	case s.Card == "":
		p.Field("Card", "none")
	case !s.Present:
		p.Field("Card", s.Card+", out of the slot")
	default:
		p.Field("Card", s.Card+pick(s.Powered, ", powered", ", not powered"))
	}
	if s.Port != 0 {
		p.Field("Port", s.Port)
	}
	if s.Chip == nil {
		return
	}
	p.Field("Protected", display.ListSpans(s.Protected))
	if s.TriesLeft != nil {
		p.Field("Code", s.Code+pick(s.Open, ", verified", ""))
		p.Field("Tries left", *s.TriesLeft)
	}
	if s.TearAfter != nil {
		p.Field("Pulled after", display.CountBytes(*s.TearAfter))
	}
	if k := s.Contact; k != nil {
		p.Field("Contact", fmt.Sprintf("%s, after %d steps and %d answers", pick(k.Open, "broken", "working"), k.Steps, k.Reads))
	}
	if len(s.Violations) > 0 {
		p.Field("Violations", strings.Join(s.Violations, "; "))
	}
	p.Field("Memory", display.CountBytes(len(s.Memory)/2)+"; --json gives them")
}

// seconds is the value of a flag that takes a time, such as 10, 0.5 or 2m. A bare number is in seconds.
type seconds time.Duration

func (s *seconds) Type() string   { return "seconds" }
func (s *seconds) String() string { return time.Duration(*s).String() }

func (s *seconds) Set(text string) error {
	d, err := time.ParseDuration(text)
	if err != nil {
		d, err = time.ParseDuration(text + "s")
	}
	if err != nil || d < 0 {
		return errors.New("give a time such as 10, 0.5 or 2m")
	}
	*s = seconds(d)
	return nil
}

func waitFlag(c *cobra.Command, wait *time.Duration) {
	*wait = 10 * time.Second
	c.Flags().Var((*seconds)(wait), "wait", "how long to wait for the program of --card vpcd to connect and give its first answer")
}
