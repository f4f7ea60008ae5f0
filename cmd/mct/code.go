package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/protocols/memcard"
)

type codeReport struct {
	Verified  bool `json:"verified"`
	Changed   bool `json:"changed,omitempty"`
	TriesLeft int  `json:"tries_left"`
}

// reportCode reports the outcome of presenting a code. A wrong code is returned as an error, and with --json it is printed as a report
// too.
func reportCode(o cardOptions, card *client.Card, changed bool, err error) error {
	if card.Type.CodeBytes == 0 {
		return refusedf("this %s has no code%s", display.CardName(card.Type.Name), pick(card.Type.Bus == memcard.Serial, "", "; it can be written without one"))
	}
	if wrong, ok := errors.AsType[client.WrongCodeError](err); ok {
		return errors.Join(err, o.report(codeReport{TriesLeft: wrong.Tries}, func(*display.Page) {}))
	}
	if err != nil {
		return err
	}
	r := codeReport{Verified: true, Changed: changed, TriesLeft: card.Type.FullCounter().Tries()}
	return o.report(r, func(p *display.Page) {
		if changed {
			p.Linef("The code is changed. Keep it safe: without it, the card can never be written again.")
		} else {
			p.Linef("The code is right. Tries left: %d.", r.TriesLeft)
		}
	})
}

func insistFlag(c *cobra.Command, insist *bool) {
	c.Flags().BoolVar(insist, "insist", false, "present the code even to an AT88SC102 that has lost a try, and may lose another")
}

func verifyCommand(h *host) *cobra.Command {
	var card cardOptions
	var code codeOptions
	var insist bool
	c := &cobra.Command{
		Use:   "verify",
		Short: "Check a card's code",
		Long: `Check a code by presenting it to the card. The code is the password that a card wants before it can be
written. A new SLE4442 usually has the code FFFFFF, and a new SLE4428 has FFFF.

Each wrong code costs a try, and the right code restores all the tries. An SLE4442 has 3 tries, and an
SLE4428 has 8. A card with no tries left is blocked: it can never be written again.

The card is reset afterwards, so the next command that writes needs the code again.`,
		Example: "  mct verify\n  mct verify --code FFFFFF",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return card.withMemoryCard(func(memory *client.Card) error {
				memory.Insist = insist
				return reportCode(card, memory, false, memory.Verify(code.ask))
			})
		},
	}
	card.register(h, c)
	code.register(h, c)
	insistFlag(c, &insist)
	return c
}

func changeCodeCommand(h *host) *cobra.Command {
	var card cardOptions
	var code codeOptions
	next := codeSource{name: "new code", flag: "new-code", variable: "MCT_NEW_CODE"}
	c := &cobra.Command{
		Use:   "change-code",
		Short: "Give a card a new code",
		Long: `Replace the card's code. You need the current code for this, and a wrong one costs a try.

Leave the card in the reader until the command has finished. If the change fails half way, the error
message says which code the card has now.`,
		Example: "  mct change-code\n  mct change-code --code FFFFFF --new-code 1A2B3C",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return card.withMemoryCard(func(memory *client.Card) error {
				return reportCode(card, memory, true, h.changeCode(memory, &code, next))
			})
		},
	}
	card.register(h, c)
	code.register(h, c)
	next.register(h, c)
	return c
}

func (h *host) changeCode(card *client.Card, code *codeOptions, next codeSource) error {
	// If a signal ended the tool half way, the user would not learn which code the card has.
	interrupts := h.holdInterrupts()
	defer interrupts.release()
	err := card.ChangeCode(interrupts.exceptDuring(code.ask), interrupts.exceptDuring(func(size, _ int) ([]byte, error) { return next.get(size, true) }))
	failed, ok := errors.AsType[client.CodeChangeError](err)
	if !ok {
		return err
	}
	outcome := failed.Outcome()
	if code.code.text != "" && next.text != "" { // both codes were on the command line, so showing them gives nothing away
		var codes []string
		for _, c := range failed.Codes {
			codes = append(codes, fmt.Sprintf("%X", c))
		}
		outcome = "The card has the code " + strings.Join(codes, " or ")
	}
	// The message of the cause is left out. It would advise trying again, and with the old code that could cost a try.
	cause, advice := "the card did not store the new code", "The memory cells that hold the code may be worn"
	if len(failed.Codes) > 1 {
		cause = "the card stopped answering during the change"
		advice = "Insert it again, and run `mct change-code` with the first of the two as the current code. " +
			"If that code is wrong, which costs one try, use the second. Do not try any other code"
	}
	return advised{exitError{code: codeOf(err), err: fmt.Errorf("%s. %s. %s", cause, outcome, advice)}}
}
