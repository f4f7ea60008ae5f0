// Package rig holds what the tests share: virtual hardware, and scenarios that run over any connection.
package rig

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/chip"
	"ifdmct/internal/virtual/firmware"
	"ifdmct/internal/virtual/flaw"
)

// T is the part of testing.T that rapid.T has too.
type T interface {
	Helper()
	Fatalf(format string, arguments ...any)
	Cleanup(func())
}

// Patience is the time limit for anything that should happen at once. It is long because emulated machines are slow.
const Patience = 60 * time.Second

// Check fails the test on an error.
func Check(t T, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// Eventually waits until condition holds.
func Eventually(t T, what string, condition func() bool) {
	t.Helper()
	pause := 50 * time.Microsecond
	for deadline := time.Now().Add(Patience); !condition(); pause = min(2*pause, 100*time.Millisecond) {
		time.Sleep(pause)
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// Hex formats its arguments, and decodes the result as hex, ignoring spaces.
func Hex(format string, arguments ...any) []byte {
	data, err := hex.DecodeString(strings.Join(strings.Fields(fmt.Sprintf(format, arguments...)), ""))
	if err != nil {
		panic(err)
	}
	return data
}

// Root is the project's folder. It is looked up before any test changes the current folder.
var Root = func() string {
	dir, _ := os.Getwd()
	for ; dir != "/"; dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "Info.plist.in")); err == nil {
			break
		}
	}
	return dir
}()

// Model returns the model of the virtual reader that has this name.
func Model(t T, name string) virtual.Model {
	t.Helper()
	model, err := virtual.FindModel(name)
	Check(t, err)
	return model
}

// Reader builds the virtual reader that has this name, with the given doubts switched on.
func Reader(t T, name string, doubts ...doubt.Name) *virtual.Reader {
	model := Model(t, name)
	model.Doubts = doubts
	return virtual.NewReader(model)
}

// CCID returns a reader's CCID firmware.
func CCID(r *virtual.Reader) *firmware.CCID { return r.Parts[0].(*firmware.CCID) }

// Card returns a blank card.
func Card(t T, name string) *virtual.Card {
	t.Helper()
	card, err := virtual.NewCard(name)
	Check(t, err)
	return card
}

// CardWithATR returns a processor card that behaves as its ATR says.
func CardWithATR(t T, atr []byte) *virtual.Card {
	card := Card(t, "t1")
	card.CPU.ATR = atr
	return card
}

// Random returns n bytes that depend only on seed.
func Random(seed uint64, n int) []byte {
	data, source := make([]byte, n), rand.New(rand.NewPCG(seed, 1))
	for i := range data {
		data[i] = byte(source.Uint32())
	}
	return data
}

// FilledCard returns a memory card with random data, apart from its header, counter and code.
func FilledCard(t T, name string, seed uint64) *virtual.Card {
	card := Card(t, name)
	memory := card.Chip.Content().Memory[:UserSize(card)]
	copy(memory[4:], Random(seed, len(memory)))
	return card
}

// Flawed gives a card flaws, as --flaw does, and returns it.
func Flawed(t T, card *virtual.Card, flaws ...string) *virtual.Card {
	t.Helper()
	Check(t, flaw.Apply(card, flaws...))
	return card
}

// CardWithImage returns a memory card that holds image, and FF after it.
func CardWithImage(t T, name string, image []byte) *virtual.Card {
	card := Card(t, name)
	memory := card.Chip.Content().Memory
	copy(memory, bytes.Repeat([]byte{0xFF}, len(memory)))
	copy(memory, image)
	return card
}

// UserSize returns the size of a card's memory, not counting the error counter and code at the end of an SLE4428.
func UserSize(card *virtual.Card) int {
	if card.Name == "sle4428" {
		return 1021
	}
	return len(card.Chip.Content().Memory)
}

// IsI2C reports whether a card is a 24Cxx.
func IsI2C(card *virtual.Card) bool { return strings.HasPrefix(card.Name, "24c") }

// MemoryReaders lists the readers that take memory cards. Families lists one reader of each family.
var (
	MemoryReaders = slices.DeleteFunc(virtual.ModelNames(), func(name string) bool { return name == "gempc-twin" || name == "oz776" })
	Families      = []string{"omnikey3121", "acr39", "acr38-legacy", "au9540", "au9520", "scr3310", "ftdi"}
)

// WritingJob names a reader, a type of card that the reader can write, and the code of a blank card of that type.
type WritingJob struct{ Reader, Card, Code string }

// WritingJobs pairs each family with a card of each bus.
func WritingJobs() (jobs []WritingJob) {
	for _, reader := range Families {
		jobs = append(jobs, WritingJob{reader, "sle4442", "FFFFFF"}, WritingJob{reader, "sle4428", "FFFF"})
		if reader != "au9520" { // this reader cannot write I2C cards
			jobs = append(jobs, WritingJob{reader, "24c16", ""})
		}
	}
	return jobs
}

// ProcessorReaders lists the readers that take processor cards.
func ProcessorReaders() []string {
	return slices.DeleteFunc(virtual.ModelNames(), func(name string) bool { return strings.HasPrefix(name, "ftdi") })
}

// MemoryCards lists the memory cards that can be written.
func MemoryCards() []string {
	return slices.DeleteFunc(virtual.CardNames(), func(name string) bool {
		return slices.Contains([]string{"t0", "t1", "mute", "at88sc102", "sle4436"}, name)
	})
}

// State is a copy of what a chip stores.
type State struct {
	chip.Store
	Counter byte
	Code    []byte // nil if the chip has no code
}

// PowersCards reports whether a reader's descriptor declares that it powers a card as soon as the card is inserted.
func PowersCards(r *virtual.Reader) bool {
	const features, activates = 40, 0x04
	descriptor := r.Model.Class.Descriptor
	return descriptor != nil && descriptor[features]&activates != 0
}

// Peek returns a copy of a chip's state. It is safe to call while the card is in the reader.
func Peek(r *virtual.Reader, card *virtual.Card) (s State) {
	r.Do(func() {
		s.Store = *card.Chip.Content()
		s.Memory, s.Locked, s.Security = bytes.Clone(s.Memory), slices.Clone(s.Locked), bytes.Clone(s.Security)
		s.Violations = slices.Clone(s.Violations)
	})
	security := s.Security
	if card.Name == "sle4428" {
		security = s.Memory[1021:]
	}
	if security != nil {
		s.Counter, s.Code = security[0], security[1:]
	}
	return s
}

// Conn is a connection to a card.
type Conn interface {
	Transmit(command []byte) ([]byte, error)
}

// Exchange fails the test unless command gets exactly the answer want.
func Exchange(t T, c Conn, command, want []byte) {
	t.Helper()
	got, err := c.Transmit(command)
	if err != nil || !bytes.Equal(got, want) {
		t.Fatalf("% .40X\n got % .300X, %v\nwant % .300X", command, got, err, want)
	}
}

// Script runs lines of the form "command -> answer".
func Script(t T, c Conn, lines ...string) {
	t.Helper()
	for _, line := range lines {
		command, want, _ := strings.Cut(line, "->")
		Exchange(t, c, Hex("%s", command), Hex("%s", want))
	}
}

// OK returns data followed by 90 00.
func OK(data []byte) []byte { return append(bytes.Clone(data), 0x90, 0x00) }

// EchoCommand returns the command that makes a virtual processor card send data back. It is an extended APDU if data is longer
// than 255 bytes.
func EchoCommand(data []byte) []byte {
	if len(data) > 255 {
		return Hex("80 EE 00 00 00 %04X %X 0000", len(data), data)
	}
	return Hex("80 EE 00 00 %02X %X 00", len(data), data)
}

// Echo makes a processor card send data back, and checks the answer. On T=0 it fetches the answer with GET RESPONSE.
func Echo(c Conn, t0 bool, data []byte) error {
	got, err := c.Transmit(EchoCommand(data))
	if t0 && err == nil {
		if !bytes.Equal(got, []byte{0x61, byte(len(data))}) {
			return fmt.Errorf("T=0 echo of %d bytes: got % X, want 61 %02X", len(data), got, len(data))
		}
		got, err = c.Transmit(Hex("00 C0 00 00 %02X", len(data)))
	}
	if err == nil && !bytes.Equal(got, OK(data)) {
		err = fmt.Errorf("echo of %d bytes: got % .40X", len(data), got)
	}
	return err
}
