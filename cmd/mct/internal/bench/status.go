package bench

import (
	"fmt"

	"ifdmct/client"
)

// Status is the real state of a reader and its card. It is read from the emulation directly, not through the driver.
type Status struct {
	Reader  string `json:"reader"`
	Model   string `json:"model"`
	Plugged bool   `json:"plugged"`
	Present bool   `json:"present"`

	Card    string `json:"card,omitempty"` // the card in the slot, or else the last one that was
	Powered bool   `json:"powered"`
	*Chip
	Port int `json:"port,omitempty"` // for a card program
}

// Chip is what a memory chip holds.
type Chip struct {
	Memory     string        `json:"memory"`
	Protected  []client.Span `json:"protected"`
	Code       string        `json:"code,omitempty"`
	TriesLeft  *int          `json:"tries_left,omitempty"`
	Open       bool          `json:"open"`
	TearAfter  *int          `json:"tear_after,omitempty"`
	Violations []string      `json:"violations"` // of the datasheet's timing
	Contact    *Contact      `json:"contact,omitempty"`
}

// Contact is the state of a contact that has a flaw. Open is true while the contact is broken.
type Contact struct {
	Open  bool `json:"open"`
	Steps int  `json:"steps"`
	Reads int  `json:"reads"`
}

func (s *station) status() Status {
	r := Status{Reader: s.name, Model: s.reader.Model.Name, Plugged: s.plugged}
	if s.card == nil {
		return r
	}
	r.Card = s.card.Name
	if s.card.listener != nil {
		r.Port = s.card.listener.Port()
	}
	s.reader.Do(func() {
		r.Present, r.Powered = s.reader.Socket(0).Card() != nil, s.reader.Socket(0).Active()
		if s.card.Chip != nil {
			r.Chip = s.card.describeChip(r.Powered)
		}
	})
	return r
}

func (c *card) describeChip(powered bool) *Chip {
	store := c.Chip.Content()
	chip := &Chip{
		Memory: fmt.Sprintf("%X", store.Memory), Protected: client.Span{Length: c.Protectable()}.Where(c.IsProtected),
		Open: powered && c.IsOpen(), Violations: append([]string{}, store.Violations...),
	}
	if secret, ok := c.Secret(); ok {
		chip.Code, chip.TriesLeft = fmt.Sprintf("%X", secret.Code), new(secret.Tries())
	}
	if k := c.Contact; k != nil {
		chip.Contact = &Contact{Open: k.IsOpen(), Steps: k.Steps, Reads: len(k.Reads)}
	}
	if left, armed := store.Tear.Left(); armed {
		chip.TearAfter = &left
	}
	return chip
}
