package client

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"ifdmct/protocols/guard"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/pseudo"
)

const backupFormat = 1

// Backup holds everything about a card that can be restored. It never holds the code. Its JSON form is the file that
// `mct backup` writes.
type Backup struct {
	Type      memcard.Type
	Memory    []byte // the card's memory, without the error counter and the code
	Protected []Span
}

type backupFile struct {
	Format    int     `json:"format"`
	Type      string  `json:"type"`
	Memory    string  `json:"memory"`
	Protected *[]Span `json:"protected"`
}

// Backup reads the whole card, and which of its bytes are protected. It needs no code. If the card is still Silent
// after the read, Backup returns [ErrSilent].
func (c *Card) Backup(ctx context.Context) (Backup, error) {
	seen, err := c.needSizeToWrite(ctx, everyMirror)
	if err != nil {
		return Backup{}, err
	}
	t, named := memcard.TypeNamed(c.Type.Name)
	if !named || t.Size != c.Type.Size {
		return Backup{}, fmt.Errorf("%w that a backup can record", ErrUnknownType)
	}
	all := Span{Length: t.UserSize()}
	memory, err := c.readSeen(ctx, seen, all)
	if err != nil {
		return Backup{}, err
	}
	if c.Silent {
		return Backup{}, ErrSilent
	}
	protected, err := c.protectedIn(ctx, all)
	return Backup{Type: t, Memory: memory, Protected: protected}, err
}

// MarshalJSON implements json.Marshaler.
func (b Backup) MarshalJSON() ([]byte, error) {
	protected := append([]Span{}, b.Protected...)
	return json.Marshal(backupFile{Format: backupFormat, Type: b.Type.Name, Memory: fmt.Sprintf("%X", b.Memory), Protected: &protected})
}

// UnmarshalJSON implements json.Unmarshaler. It refuses a backup that is incomplete, or whose format is newer than this
// release.
func (b *Backup) UnmarshalJSON(text []byte) error {
	var file backupFile
	err := json.Unmarshal(text, &file) // Unmarshal continues after a value of the wrong type, so Format is set even then
	if file.Format > backupFormat {
		return fmt.Errorf("its format is %d, but this release reads only format %d", file.Format, backupFormat)
	}
	if e, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && e.Field != "" {
		return fmt.Errorf("its field %q has the wrong type: it is a JSON %s", e.Field, e.Value)
	}
	if err != nil || file.Format != backupFormat || file.Protected == nil {
		return errors.New(`it is not a backup: a backup is a JSON object with "format": 1, "type", "memory" and "protected"`)
	}
	t, named := memcard.TypeNamed(strings.TrimSpace(file.Type))
	if !named {
		return fmt.Errorf("there is no card type %q", file.Type)
	}
	memory, err := hex.DecodeString(strings.Join(strings.Fields(file.Memory), ""))
	if err != nil {
		return fmt.Errorf("its memory is not hex: %w", err)
	}
	if len(memory) != t.UserSize() {
		return fmt.Errorf("its memory has %d bytes, but a card of type %s has %d", len(memory), t.Name, t.UserSize())
	}
	for _, s := range *file.Protected {
		if s.Length == 0 || !s.within(min(t.Protectable(), t.UserSize())) {
			return fmt.Errorf("a card of type %s cannot protect %d bytes from offset %d", t.Name, s.Length, s.Offset)
		}
	}
	*b = Backup{Type: t, Memory: memory, Protected: *file.Protected}
	return nil
}

// Content returns the backup's memory in the form that [Card.Plan] and [Card.Compare] take.
func (b Backup) Content() []Segment { return []Segment{{Data: b.Memory}} }

// Expect returns [ErrWrongType] unless the card is of type t. If t is an I2C type and the card is an I2C card that does
// not show its size, Expect states that type to the driver, as [Open] does with a type name.
func (c *Card) Expect(t memcard.Type) error {
	bothI2C := c.Type.Bus == memcard.I2C && t.Bus == memcard.I2C
	if bothI2C && c.SizeKnown && c.SizeBasis == guard.SizeSampled && c.Type.Size != t.Size {
		if err := c.Measure(); err != nil {
			return err
		}
	}
	if bothI2C && !c.SizeKnown {
		if err := c.force(t.Name); err != nil {
			return err
		}
		if err := c.describe(pseudo.Describe); err != nil || c.SizeKnown {
			return err
		}
		return fmt.Errorf("%w %s: it has at most %d bytes", ErrWrongType, t.Name, c.Type.Size)
	}
	if c.Type.Name != t.Name {
		return fmt.Errorf("%w %s: its type is %s", ErrWrongType, t.Name, c.Type.Name)
	}
	return nil
}

// PlanRestore checks that the card has the backup's type, and plans to write the backup to it.
//
// If lock is true, the plan also protects, for good, the bytes that are protected in the backup. It does not protect a
// byte that will still differ from the backup after the write.
func (c *Card) PlanRestore(ctx context.Context, b Backup, options PlanOptions, lock bool) (*Plan, error) {
	if c.Type.Bus == memcard.Serial {
		return nil, ErrReadOnly
	}
	if err := c.Expect(b.Type); err != nil {
		return nil, err
	}
	p, err := c.Plan(ctx, b.Content(), options)
	if err != nil || !lock {
		return p, err
	}
	locks := Span{Length: len(b.Memory)}.Where(func(address int) bool { return Covers(b.Protected, address) && p.next[address] == b.Memory[address] })
	p.Locks, err = c.Unlocked(locks)
	return p, err
}
