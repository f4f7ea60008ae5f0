package bench

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"ifdmct/cmd/mct/internal/address"
	"ifdmct/cmd/mct/internal/hexfile"
	"ifdmct/cmd/mct/internal/script"
	"ifdmct/internal/driver/bounded"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/cpu"
	"ifdmct/internal/virtual/firmware"
	"ifdmct/internal/virtual/flaw"
	"ifdmct/internal/virtual/vpcd"
	"ifdmct/protocols/atr"
)

// Names that --card takes. Package virtual defines the other cards.
const (
	NoCard      = "none"
	DefaultCard = "sle4442"
	programCard = "vpcd"
	scriptCard  = "script"
)

// CardNames lists what --card takes.
func CardNames() []string {
	return append(virtual.CardNames(), NoCard, programCard+"[:PORT]", scriptCard+":FILE")
}

// CardFlags holds the flags that describe a card, as they were typed. A flag that was not given is "".
type CardFlags struct {
	Card, Image, ATR, Code, Tries, Protected string

	Flaws, FetchINS string // every use of the flag, joined by commas
}

func listed(joined string) []string {
	return strings.FieldsFunc(joined, func(c rune) bool { return c == ',' })
}

func (f CardFlags) flaws() []string { return listed(f.Flaws) }

func (f CardFlags) forProcessor() bool { return f.ATR != "" || f.FetchINS != "" }

func (f CardFlags) setsState() bool { return f.Code != "" || f.Tries != "" || f.Protected != "" }

// kind splits --card into a name and what follows its colon.
func (f CardFlags) kind() (name, argument string) {
	name, argument, _ = strings.Cut(f.Card, ":")
	return strings.ToLower(name), argument
}

// card is a virtual card with its resources: an image file, or the port for a card program. It is kept
// after it has been taken out of the slot, so that it can be inserted again.
type card struct {
	*virtual.Card
	flags CardFlags
	image *virtual.Image // nil while the file is not open

	listener     *vpcd.Listener
	connected    atomic.Int32  // how many programs are connected, including those that have not answered yet
	programsTurn sync.Mutex    // held on behalf of the program that is acting as the card
	program      *vpcd.Program // the program that is acting as the card, or nil
	wanted       bool          // the card is to go into the slot as soon as a program answers
}

// newCard builds the card that the flags describe, or returns nil for NoCard. It does not open the card's image yet.
func newCard(f CardFlags) (c *card, err error) {
	c = &card{flags: f}
	name, argument := f.kind()
	if f.FetchINS != "" && name != programCard {
		return nil, errors.New("--fetch-ins is for a card program, so it needs --card vpcd")
	}
	switch name {
	case NoCard:
		if f.ATR != "" || f.Image != "" || f.Flaws != "" || f.setsState() {
			return nil, errors.New("--atr, --image, --code, --tries, --protected and --flaw need a card")
		}
		return nil, nil
	case programCard:
		c.Card = &virtual.Card{Name: name, Card: firmware.Card{CPU: &cpu.Card{}}}
	case scriptCard:
		c.Card, err = scriptedCard(argument)
	default:
		c.Card, err = virtual.NewCard(f.Card)
		if err != nil {
			err = fmt.Errorf("there is no virtual card %q; choose from %s", f.Card, strings.Join(CardNames(), ", "))
		}
	}
	if err != nil {
		return nil, err
	}
	if c.Chip == nil && (f.Image != "" || f.setsState()) {
		return nil, fmt.Errorf("%s is not a memory card, so it has no image, code, tries or protection", c.Name)
	}
	if err := flaw.Apply(c.Card, f.flaws()...); err != nil {
		return nil, fmt.Errorf("--flaw: %w", err)
	}
	return c, errors.Join(c.setATR(), c.setFetching(), c.setState())
}

func scriptedCard(path string) (*virtual.Card, error) {
	if path == "" {
		return nil, errors.New("name the table of commands and answers, as in --card script:card.txt")
	}
	text, err := bounded.ReadFile(path, script.MaxFile)
	if err != nil {
		return nil, err
	}
	table, err := script.Parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	c, err := virtual.NewCard("t1")
	if err != nil {
		return nil, err
	}
	c.Name, c.CPU.Application, c.CPU.TakesData = scriptCard, table.Answer, table.TakesData
	if table.ATR != nil {
		c.CPU.ATR = table.ATR
	}
	return c, nil
}

func (c *card) setATR() (err error) {
	if c.flags.ATR == "" {
		return nil
	}
	if c.CPU == nil {
		return errors.New("--atr needs --card t0 or t1; a memory card's ATR is the start of its --image")
	}
	c.CPU.ATR, err = hexfile.ParseBytes(c.flags.ATR)
	if err != nil {
		return fmt.Errorf("--atr: %w", err)
	}
	if n := len(c.CPU.ATR); n == 0 || n > atr.MaxLength {
		return fmt.Errorf("--atr has %d bytes; an ATR has up to %d", n, atr.MaxLength)
	}
	return nil
}

func (c *card) setFetching() error {
	for _, text := range listed(c.flags.FetchINS) {
		ins, err := hexfile.ParseBytes(text)
		if err != nil || len(ins) != 1 {
			return fmt.Errorf("--fetch-ins: %q is not one byte in hex. Give instructions as in --fetch-ins 56,F2", text)
		}
		c.CPU.Fetching = append(c.CPU.Fetching, ins[0])
	}
	return nil
}

func (c *card) setState() error { return errors.Join(c.setSecret(), c.setProtection()) }

func (c *card) setSecret() error {
	f := c.flags
	if f.Code == "" && f.Tries == "" {
		return nil
	}
	secret, ok := c.Secret()
	if !ok {
		return fmt.Errorf("the %s has no code, so it takes no --code or --tries", c.Name)
	}
	if f.Code != "" {
		code, err := hexfile.ParseBytes(f.Code)
		if err != nil || len(code) != len(secret.Code) {
			return fmt.Errorf("--code: the %s has a code of %d bytes. Give it in hex, such as %s", c.Name, len(secret.Code), strings.Repeat("A1", len(secret.Code)))
		}
		copy(secret.Code, code)
	}
	if f.Tries != "" {
		tries, err := strconv.Atoi(f.Tries)
		if err != nil || tries < 0 || tries > secret.MaxTries {
			return fmt.Errorf("--tries: the %s can have from 0 to %d tries left", c.Name, secret.MaxTries)
		}
		secret.SetTries(tries)
	}
	return nil
}

func (c *card) setProtection() error {
	if c.flags.Protected == "" {
		return nil
	}
	clear(c.Chip.Content().Locked)
	if strings.EqualFold(c.flags.Protected, "none") {
		return nil
	}
	spans, err := address.ParseRanges(c.flags.Protected)
	for _, s := range spans {
		for at := s.Offset; at < s.End() && err == nil; at++ {
			err = c.Protect(at)
		}
	}
	if err != nil {
		return fmt.Errorf("--protected: %w", err)
	}
	return nil
}

// openImage loads the card from its image, if it has one. --code, --tries and --protected override the
// image only the first time, so that a card that is inserted again keeps its state.
func (c *card) openImage(note func(string)) (err error) {
	if c.flags.Image == "" || c.image != nil {
		return nil
	}
	blank, err := virtual.NewCard(c.Name)
	if err == nil {
		err = flaw.Apply(blank, c.flags.flaws()...)
	}
	if err != nil {
		return err
	}
	blank.Contact = c.Contact // keep the contact's counts from earlier insertions
	image, err := virtual.OpenImage(c.flags.Image, blank)
	if err != nil {
		return err
	}
	c.Card, c.image = blank, image
	if secret, _ := c.Secret(); c.Name == "sle4428" && c.flags.Code == "" && slices.Max(secret.Code) == 0 {
		note(c.flags.Image + " ends in 00 00, which is how `mct read` saves an SLE4428's hidden code. " +
			"The virtual card's code is now 0000. To give it another, add --code, such as --code FFFF")
	}
	err = image.Override(c.setState)
	c.flags.Code, c.flags.Tries, c.flags.Protected = "", "", ""
	return err
}

// closeImage closes the image, and returns an error if any change could not be saved. The card must be out of its slot.
func (c *card) closeImage() error {
	if c == nil || c.image == nil {
		return nil
	}
	image := c.image
	c.image = nil
	return image.Close()
}

// hasImage reports whether the file at path is the card's image, and is in use.
func (c *card) hasImage(path string) bool {
	return c != nil && c.image != nil && SameFile(c.flags.Image, path)
}

// SameFile reports whether two paths lead to the same existing file or folder.
func SameFile(a, b string) bool {
	first, firstErr := os.Stat(a)
	second, secondErr := os.Stat(b)
	return firstErr == nil && secondErr == nil && os.SameFile(first, second)
}

// close releases the card's port and image for good. The card must be out of its slot.
func (c *card) close() error {
	if c != nil && c.listener != nil {
		c.listener.Shut()
		c.wanted = false
	}
	return c.closeImage()
}
