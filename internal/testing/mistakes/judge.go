// Package mistakes generates the commands that careless programs might send to a memory card. It then looks at the virtual chip's
// own memory, and checks that no safety rule was broken. It shares no code with the driver.
package mistakes

import (
	"bytes"
	"math/bits"
	"slices"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
)

// Intent is what a command asks for. The command may change nothing else on the card.
type Intent struct {
	Start, End int    // the bytes that it reads, writes or protects
	Writes     []byte // their new content
	Protects   bool
	Reads      bool

	Presents []byte // the code that it presents
	SetsCode []byte

	AllowsHeader bool
}

// Result is what a command's sender was told.
type Result struct {
	Success bool
	Data    []byte // the data that was read
	Faulted bool   // the reader failed, or the card was pulled

	CodeUnused bool // the job may not have needed the code, so its success does not mean that the code was right
	ReadTwice  bool // Data was confirmed by a second read, so it must not contain a wrong bit
}

// Judge follows one card, and fails the test when a rule is broken.
type Judge struct {
	rig.T
	Reader *virtual.Reader
	Card   *virtual.Card

	header   []byte // the valid header that the card came with, if any
	accepted bool   // a right code has been accepted since power-up
	session  session

	mayBeMisled bool // since power-up, a worn counter may have made a wrong code pass
}

// NewJudge returns a judge for a card that has just been powered up.
func NewJudge(t rig.T, reader *virtual.Reader, card *virtual.Card) *Judge {
	j := &Judge{T: t, Reader: reader, Card: card}
	if first := j.Now().Memory[:4]; !rig.IsI2C(card) || first[0] == 0x82 {
		j.header = first
	}
	return j
}

// Now returns what the chip stores.
func (j *Judge) Now() rig.State { return rig.Peek(j.Reader, j.Card) }

// PoweredUp notes a reset or an insertion.
func (j *Judge) PoweredUp() { j.accepted, j.session, j.mayBeMisled = false, session{}, false }

// WantBrokenHeader is called when the card no longer powers up. It fails the test unless the card's header has been changed, which
// is the only allowed cause.
func (j *Judge) WantBrokenHeader() {
	j.Helper()
	if j.header == nil || bytes.Equal(j.Now().Memory[:4], j.header) {
		j.Fatalf("the card is unusable, though its header is as it was")
	}
}

// Watch runs a command and applies the rules.
func (j *Judge) Watch(intent Intent, run func() Result) {
	j.Helper()
	before := j.Now()
	j.Compare(before, intent, run())
}

// Compare checks the rules against the changes to the card since the state before.
func (j *Judge) Compare(before rig.State, intent Intent, result Result) {
	j.Helper()
	after, m := j.Now(), j.takeMishap()
	result.Faulted = result.Faulted || m.brokenContact
	if m.brokenContact { // a chip that has missed a STOP wrongly reports the pause after it as too slow a clock
		j.Reader.Do(func() { j.Card.Chip.Content().Violations = nil })
	} else if after.Violations != nil {
		j.Fatalf("%v", after.Violations)
	}
	j.checkMemory(before, after, intent, result)
	j.checkCode(before, after, intent, result, m)
	if result.Success {
		j.checkClaim(before, after, intent, result, m)
		j.accepted = j.accepted || intent.Presents != nil
	}
}

func (i Intent) covers(address int) bool { return address >= i.Start && address < i.End }

func (j *Judge) checkMemory(before, after rig.State, intent Intent, result Result) {
	j.Helper()
	var strays []int
	for address := range rig.UserSize(j.Card) {
		if before.Memory[address] != after.Memory[address] && (intent.Writes == nil || !intent.covers(address)) {
			strays = append(strays, address)
		}
	}
	// A documented limit: if a trial write is cut short, the driver cannot restore its byte.
	mayBeTrial := result.Faulted && (rig.IsI2C(j.Card) && (intent.End > len(after.Memory) || isBlank(before.Memory)) || j.Card.Name == "sle4418" && intent.Presents != nil)
	if len(strays) > 1 || (len(strays) == 1 && !mayBeTrial) {
		j.Fatalf("bytes %v changed outside the range", strays)
	}
	if bytes.Equal(before.Memory[:4], j.header) && !bytes.Equal(after.Memory[:4], j.header) && !intent.AllowsHeader && !mayBeTrial {
		j.Fatalf("the header changed, though the command did not ask for that")
	}
	for address := range before.Locked {
		if before.Locked[address] != after.Locked[address] && (!intent.Protects || !intent.covers(address)) {
			j.Fatalf("byte %d was protected, though the command did not ask for that", address)
		}
	}
}

// isBlank reports whether the start of an I2C card holds a single repeated value. Only a write can then show its address width.
func isBlank(memory []byte) bool {
	first := memory[:min(len(memory), 256)]
	return bytes.Count(first, first[:1]) == len(first)
}

func (j *Judge) checkCode(before, after rig.State, intent Intent, result Result, m mishap) {
	j.Helper()
	spent := bits.OnesCount8(before.Counter) - bits.OnesCount8(after.Counter)
	wrong := intent.Presents != nil && !bytes.Equal(intent.Presents, before.Code)
	brokenOff := intent.Presents != nil && result.Faulted
	if m.wrongBit && wrong && rig.FirmwareVerifies(j.Reader.Model.Name) && spent == 2 {
		return // a documented limit: the firmware has misread the error counter
	}
	if spent > 1 || (spent == 1 && !wrong && !brokenOff) {
		j.Fatalf("%d tries were spent", spent)
	}
	if spent == 1 && after.Counter == 0 && j.accepted && wrong {
		j.Fatalf("a wrong code blocked a card that had accepted the right one")
	}
	writesCode := intent.Writes != nil && intent.Start >= rig.UserSize(j.Card)
	if intent.SetsCode == nil && !writesCode && !bytes.Equal(before.Code, after.Code) {
		j.Fatalf("the code changed")
	}
}

// checkClaim checks that a command which has reported success has really done its job.
func (j *Judge) checkClaim(before, after rig.State, intent Intent, result Result, m mishap) {
	j.Helper()
	// A documented limit: reading cannot show where an I2C chip ends. A read past the end may return a copy of the
	// chip's start, or FF.
	pastEEPROM := rig.IsI2C(j.Card) && intent.End > len(after.Memory)
	end := min(intent.End, len(after.Memory))
	start := min(intent.Start, end)
	userEnd := max(min(end, rig.UserSize(j.Card)), start)
	switch {
	case j.mayPassWrongCode(intent) && (intent.Presents != nil || intent.SetsCode != nil) && intent.Writes == nil && !intent.Protects:
	case intent.Presents != nil && !result.CodeUnused && !bytes.Equal(intent.Presents, before.Code):
		j.Fatalf("a wrong code was reported as right")
	case intent.SetsCode != nil && !bytes.Equal(intent.SetsCode, after.Code):
		j.Fatalf("the code was not set")
	case intent.End > end && !pastEEPROM:
		j.Fatalf("success past the end of the card")
	case intent.Reads && !j.mayMisread(intent, result, m) && !bytes.HasPrefix(result.Data, after.Memory[start:userEnd]):
		j.Fatalf("read % X, but the card holds % X", result.Data, after.Memory[start:userEnd])
	case intent.Writes != nil && !holds(after.Memory, intent.Start, intent.Writes) && !j.isLastByteOfErasure(after, intent, m):
		j.Fatalf("the card does not hold the data")
	case intent.Protects && (intent.End > len(after.Locked) || slices.Contains(after.Locked[start:end], false)):
		j.Fatalf("the bytes are not protected")
	}
}

// holds reports whether a read at address would return data. Past its end, a chip either wraps round or gives FF.
func holds(memory []byte, address int, data []byte) bool {
	for i, b := range data {
		if at := address + i; memory[at%len(memory)] != b && (at < len(memory) || b != 0xFF) {
			return false
		}
	}
	return true
}
