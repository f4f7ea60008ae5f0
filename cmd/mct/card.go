package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/address"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/cmd/mct/internal/session"
	"ifdmct/protocols/guard"
	"ifdmct/protocols/memcard"
)

// cardOptions are the flags of every command that uses a card.
type cardOptions struct {
	reporter
	reader, typeName string
}

func typeNames() (names []string) {
	for _, t := range memcard.Types() {
		names = append(names, t.Name)
	}
	return append(names, client.AutoType)
}

func complete(c *cobra.Command, flag string, choices []string) {
	cobra.CheckErr(c.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp)))
}

func readerFlag(c *cobra.Command, name *string) {
	c.Flags().StringVarP(name, "reader", "r", "", "the reader's `name`, or a part of it (default: the only reader that holds a card)")
}

func (o *cardOptions) register(h *host, c *cobra.Command) {
	o.reporter.register(h, c)
	readerFlag(c, &o.reader)
	c.Flags().StringVarP(&o.typeName, "type", "t", "", "the card's `type`, such as sle4442, sle4428 or 24c02; auto undoes an earlier --type (default: detect it)")
	complete(c, "type", typeNames())
}

func (o *cardOptions) checkType() error {
	if t, ok := memcard.TypeNamed(o.typeName); ok {
		o.typeName = t.Name
	} else if o.typeName != "" && o.typeName != client.AutoType {
		return usagef("there is no card type %q. Choose from %s", o.typeName, strings.Join(typeNames(), ", "))
	}
	return nil
}

func (o *cardOptions) statesType() bool { return o.typeName != "" && o.typeName != client.AutoType }

// withReader runs f with the chosen reader, and then closes the session, which resets a memory card if that is needed. If another
// program resets the card before f has changed anything, withReader runs f again.
func (o *cardOptions) withReader(f func(*session.Session) error) error {
	if err := o.checkType(); err != nil {
		return err
	}
	for resets := 0; ; resets++ {
		s, err := o.pcscd.Find(o.reader)
		if err != nil {
			return err
		}
		err = advise(f(s))
		if closeErr := s.Close(); !errors.Is(err, session.ErrUnavailable) {
			return errors.Join(err, closeErr)
		}
		if !errors.Is(err, session.ErrReset) || !s.Untouched() || resets == session.MostResets {
			return err
		}
	}
}

// withMemoryCard runs f with a memory card of known type.
func (o *cardOptions) withMemoryCard(f func(*client.Card) error) error {
	return o.withReader(func(s *session.Session) error {
		if err := s.Attach(o.typeName); err != nil {
			return err
		}
		if err := s.RequireMemory(); err != nil {
			return err
		}
		if stated, ok := memcard.TypeNamed(o.typeName); ok && stated.CodeBytes != s.Card.Type.CodeBytes {
			o.notef("The card's answers show that it is %s, not %s, so it is treated as %[1]s.", display.ACard(s.Card.Type.Name), display.ACard(stated.Name))
		}
		defer o.clearProgress()
		s.Card.OnProgress, s.Card.Journal = o.showProgress, o.journalFolder()
		return explainFailure(s.Card, f(s.Card))
	})
}

// explainFailure gives some errors a more exact message, from what the driver knows about the card.
func explainFailure(card *client.Card, err error) error {
	switch {
	case errors.Is(err, client.ErrUnknownSize) && card.Forced && card.Type.AddressBytes != 0:
		return advised{usagef("the card is not of the type that was stated: it does not answer past its first %d bytes, so it is at most a %s%s. Give another --type",
			card.Type.Size, memcard.EEPROM(card.Type.Size).Name, pick(card.Type.AddressBytes == 1, ", or else a 24c32 or larger", ""))}
	case errors.Is(err, client.ErrLarger) && card.SizeKnown:
		return advised{exitError{code: exitNotWritten, err: fmt.Errorf("%w. Running this again erases the rest", err)}}
	case errors.Is(err, client.ErrLarger):
		return advised{exitError{code: exitNotWritten, err: fmt.Errorf("%w. It is at least a %s: to erase the rest, give --type %[2]s", err, memcard.EEPROM(card.MinSize).Name)}}
	case card.Silent && codeOf(err) == exitNotWritten:
		return advised{exitError{code: exitNotWritten, err: fmt.Errorf("the card did not store the write, and it reads as nothing but FF. It is too small for that address, write-protected, dead or the wrong way up. "+
			"Take it out, and check that its contacts are clean and face the reader's contacts%s", pick(card.Forced, ". If the stated type may be wrong, try --type auto", ". If it is an SLE card whose header was erased, give its --type"))}}
	}
	return err
}

// measureFor is called before a job that needs the card to reach the address end. If the card seems too small for that, but its size
// is unproven, measureFor has the driver check the size.
func measureFor(card *client.Card, end int) error {
	if !card.SizeKnown || card.SizeBasis == guard.SizeProven || card.SizeBasis == guard.SizeRepeats || end <= card.Type.Size {
		return nil
	}
	return card.Measure()
}

// unprovenSizeReasons tells the user what an unproven size is based on. The chip may be larger in each of these cases.
var unprovenSizeReasons = map[guard.SizeBasis]string{
	guard.SizeInHeader: "the card's header states this size",
	guard.SizeDeclared: "an earlier --type or another program has stated this size (--type auto undoes it)",
	guard.SizeSampled:  "samples of the card's data repeat after this many bytes (`mct backup` compares all the data)",
	guard.SizeRepeats:  "all its data repeats after this many bytes, but a larger card that holds copies would look the same",
	guard.SizeLikely:   "it reads like a chip of this size, but on this reader a few larger chips would read the same",
}

// noteUnprovenSize tells the user that a job on the whole card may miss a part of it, because the chip may be larger.
func (o *cardOptions) noteUnprovenSize(card *client.Card) {
	if reason := unprovenSizeReasons[card.SizeBasis]; reason != "" && !o.statesType() {
		o.notef("The card's size cannot be proven. It is treated as %s, because %s. If it is larger, give --type.", display.ACard(card.Type.Name), reason)
	}
	o.warnOfLargerChip(card)
}

// readVerified is the usual remedy for noteHiddenData.
const readVerified = "run `mct read --verify`"

// noteHiddenData warns that a job's result may be wrong, because the card is closed and reads as blank. remedy says how to find out.
func (o *cardOptions) noteHiddenData(remedy string) {
	o.notef("The card looks blank, but some chips hide their data until they have accepted their code. To be sure, %s.", remedy)
}

// noteIfHiding calls noteHiddenData if the card may be hiding its data. A job calls it when it has not found what it
// looked for, such as an application.
func (o *cardOptions) noteIfHiding(card *client.Card, remedy string) {
	if hidden, err := card.MayHideData(); hidden && err == nil { // if this extra read fails, the job's result is still valid
		o.noteHiddenData(remedy)
	}
}

// warnOfLargerChip warns if the chip has proved to be larger than its type. A job on the whole card calls it after the card has been
// measured.
func (o *cardOptions) warnOfLargerChip(card *client.Card) {
	if card.MinSize > card.Type.Size {
		o.notef("Warning: the card is larger than %s, and everything after its first %d bytes is left out. It is at least a %s: give --type %[3]s.",
			display.ACard(card.Type.Name), card.Type.Size, memcard.EEPROM(card.MinSize).Name)
	}
}

// number is the value of a numeric flag, which the user gives in decimal, or in hex after 0x.
type number struct {
	value int
	given bool
}

func (n *number) Type() string   { return "number" }
func (n *number) String() string { return strconv.Itoa(n.value) }

func (n *number) Set(text string) error {
	value, err := address.Parse(text)
	n.value, n.given = value, err == nil
	return err
}

// rangeOptions are --offset and --length.
type rangeOptions struct{ offset, length number }

// within returns the range that the flags select in an area of size bytes. Without --length, it runs to the end of the area. what
// names the area in errors, as in "of the card".
func (o rangeOptions) within(size int, what string) (client.Span, error) {
	s := client.Span{Offset: o.offset.value, Length: size - o.offset.value}
	if o.length.given {
		s.Length = o.length.value
	}
	switch {
	case s.Offset >= size:
		return s, usagef("--offset %d is past the %d bytes %s", s.Offset, size, what)
	case s.Length == 0:
		return s, usagef("--length must be at least 1")
	case s.End() > size:
		return s, usagef("%s from offset %d run past the %d bytes %s", display.CountBytes(s.Length), s.Offset, size, what)
	}
	return s, nil
}
