package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"ifdmct/cmd/mct/internal/session"
)

type codeReport struct {
	Verified  bool `json:"verified"`
	Changed   bool `json:"changed,omitempty"`
	TriesLeft int  `json:"tries_left"`
}

// reportCode gives the outcome of presenting a code. A wrong one is an error, and with --json a report too.
func reportCode(o cardOptions, s *session.Session, changed bool, err error) error {
	if wrong, ok := errors.AsType[session.WrongCodeError](err); ok {
		return errors.Join(err, o.report(codeReport{TriesLeft: wrong.Tries}, func(*page) {}))
	}
	if err != nil {
		return err
	}
	r := codeReport{Verified: true, Changed: changed, TriesLeft: s.Card.Type.FullCounter().Tries()}
	return o.report(r, func(p *page) {
		if changed {
			p.linef("The code is changed. Keep it safe: it cannot be read from a closed card.")
		} else {
			p.linef("The code is right. Tries left: %d.", r.TriesLeft)
		}
	})
}

func verifyCommand() *cobra.Command {
	var card cardOptions
	var code codeOptions
	c := &cobra.Command{
		Use:   "verify",
		Short: "Check a card's code",
		Long: `Present the code. A wrong one costs a try: an SLE4442 has three and an SLE4428 eight. The right one
restores them all. The card is reset afterwards, so it is not left open.`,
		Example: "  mct verify\n  mct verify --code FFFFFF",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return card.withMemoryCard(func(s *session.Session) error {
				return reportCode(card, s, false, code.present(s, s.Verify))
			})
		},
	}
	card.register(c)
	code.register(c)
	return c
}

func changeCodeCommand() *cobra.Command {
	var card cardOptions
	var code codeOptions
	next := codeSource{name: "new code", flag: "new-code", variable: "MCT_NEW_CODE"}
	c := &cobra.Command{
		Use:     "change-code",
		Short:   "Give a card a new code",
		Long:    "Present the code and replace it. Leave the card in until this ends: the chip takes the new code a byte at a time.",
		Example: "  mct change-code\n  mct change-code --code FFFFFF --new-code 1A2B3C",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return card.withMemoryCard(func(s *session.Session) error {
				return reportCode(card, s, true, code.present(s, func(present []byte) error {
					replacement, err := next.get(len(present), true)
					if err != nil {
						return err
					}
					defer holdInterrupts().release() // else nobody would know which code holds
					err = s.ChangeCode(present, replacement)
					if errors.Is(err, session.ErrUnavailable) {
						return fmt.Errorf("%w. The card may now hold the old code, the new one, or the new one's first bytes with the old one's last", err)
					}
					return err
				}))
			})
		},
	}
	card.register(c)
	code.register(c)
	next.register(c)
	return c
}
