package virtual

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"ifdmct/internal/atomicfile"
	"ifdmct/internal/driver/bounded"
	"ifdmct/internal/virtual/chip"
)

const (
	stateSuffix = ".state"
	stateFormat = 1
	maxState    = 64 * bounded.KiB // the state of an SLE4428 with every byte protected takes 4 KiB
)

// state is what a chip keeps outside its main memory. See docs/virtual.md.
type state struct {
	Format   int    `json:"format"`
	Locked   []int  `json:"locked"`
	Security string `json:"security,omitempty"`
}

// Image keeps a memory card in a file. The file holds the main memory as raw bytes, and a state file
// beside it holds what the chip keeps outside that memory. Each change is saved at once.
type Image struct {
	path  string
	store *chip.Store
	file  *os.File // nil until the first change, so that a read-only image can be read
	state []byte   // the state file's content as last saved, or as it would be if there is no file
	err   error

	unsaved []int // changes by Override that are not saved yet, as arguments for saveOne
}

// OpenImage loads a card from a file. If the file is missing or empty, the blank card is saved to it.
// If the file is shorter than the card, the remaining bytes are FF.
func OpenImage(path string, card *Card) (*Image, error) {
	if card.Chip == nil {
		return nil, fmt.Errorf("%s is not a memory card, so it has no image", card.Name)
	}
	i := &Image{path: path, store: card.Chip.Content()}
	size := bounded.Size(len(i.store.Memory))
	memory, err := bounded.ReadFile(path, size)
	switch {
	case errors.Is(err, bounded.TooLargeError{Limit: size}):
		return nil, fmt.Errorf("%s is larger than the %d bytes of %s; an image holds raw bytes", path, len(i.store.Memory), card.Name)
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return nil, err
	case len(memory) == 0:
		// The image may only have been moved. Do not start a blank card over a state file that holds its code and protection.
		state, err := bounded.ReadFile(path+stateSuffix, maxState)
		if errors.Is(err, bounded.TooLargeError{Limit: maxState}) {
			return nil, err
		}
		if err == nil && !slices.Equal(state, i.encodeState()) {
			return nil, fmt.Errorf("%s is missing or empty, but %[1]s%s holds a card's state. Put the image back, or delete that file for a new card", path, stateSuffix)
		}
		i.saveMemory(0)
	default:
		copy(i.store.Memory, erased(len(i.store.Memory), memory...))
		i.err = i.loadState()
	}
	if i.err != nil {
		return nil, i.Close()
	}
	i.state, i.store.OnWrite = i.encodeState(), i.save
	return i, nil
}

func (i *Image) loadState() error {
	text, err := bounded.ReadFile(i.path+stateSuffix, maxState)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	var s state
	err = json.Unmarshal(text, &s)
	security, hexErr := hex.DecodeString(s.Security)
	foreign := func(unit int) bool { return unit < 0 || unit >= len(i.store.Locked) }
	err = errors.Join(err, hexErr)
	switch {
	case err != nil:
	case s.Format != stateFormat:
		err = fmt.Errorf("its format is %d, but this release reads only format %d", s.Format, stateFormat)
	case len(security) != len(i.store.Security) || slices.ContainsFunc(s.Locked, foreign):
		err = errors.New("it belongs to another kind of card")
	}
	if err != nil {
		return fmt.Errorf("%s: %w", i.path+stateSuffix, err)
	}
	copy(i.store.Security, security)
	for _, unit := range s.Locked {
		i.store.Locked[unit] = true
	}
	return nil
}

func (i *Image) encodeState() []byte {
	s := state{Format: stateFormat, Locked: []int{}, Security: hex.EncodeToString(i.store.Security)}
	for unit, locked := range i.store.Locked {
		if locked {
			s.Locked = append(s.Locked, unit)
		}
	}
	text, _ := json.Marshal(s) // numbers and a string cannot fail
	return append(text, '\n')
}

// Override calls change, which sets the card's state from flags. In a new image, the result is saved
// at once. In an existing image, it is saved only with the card's next change.
func (i *Image) Override(change func() error) error {
	before := slices.Clone(i.store.Memory)
	if err := change(); err != nil {
		return err
	}
	i.unsaved = []int{-1}
	for address := range before {
		if before[address] != i.store.Memory[address] {
			i.unsaved = append(i.unsaved, address)
		}
	}
	if i.file != nil {
		i.save(-1)
	}
	return i.err
}

func (i *Image) save(address int) {
	for _, overridden := range i.unsaved {
		i.saveOne(overridden)
	}
	i.unsaved = nil
	i.saveOne(address)
}

func (i *Image) saveOne(address int) {
	if i.err != nil {
		return
	}
	if address >= 0 {
		i.saveMemory(address)
	} else if now := i.encodeState(); !slices.Equal(now, i.state) {
		i.state, i.err = now, atomicfile.Write(i.path+stateSuffix, now, 0o600)
	}
}

func (i *Image) saveMemory(address int) {
	end := address + 1
	if i.file == nil {
		i.file, i.err = os.OpenFile(i.path, os.O_WRONLY|os.O_CREATE, 0o644)
		if i.err != nil {
			return
		}
		address, end = 0, len(i.store.Memory)
	}
	_, i.err = i.file.WriteAt(i.store.Memory[address:end], int64(address))
}

// Close closes the file, and returns an error if any change could not be saved. The card must no longer be in use.
func (i *Image) Close() error {
	i.store.OnWrite = nil
	if i.file != nil {
		i.err = errors.Join(i.err, i.file.Close())
	}
	if i.err != nil {
		return fmt.Errorf("card image: %w", i.err)
	}
	return nil
}
