// Package mistakes makes up what careless programs send to a memory card, and judges
// by the chip's own memory what came of it. It shares no code with the driver.
package mistakes

import (
	"bytes"
	"math/bits"
	"slices"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
)

// Intent is what a command asks for, and so the most that it may do to a card.
type Intent struct {
	Start, End int    // the bytes that it reads, writes or locks
	Writes     []byte // their new content
	Locks      bool
	Reads      bool

	Presents []byte // a code
	SetsCode []byte

	AllowsHeader bool
}

// Result is what a command's sender was told.
type Result struct {
	Success bool
	Data    []byte // that was read
	Faulted bool   // the reader failed, or the card was pulled

	CodeUnused bool // the job may have needed no code, so success does not call it right
	ReadTwice  bool // Data is not from a program's plain read, so no wrong bit may be in it
}

// Judge follows one card, and fails the test when a rule is broken.
type Judge struct {
	rig.T
	Reader *virtual.Reader
	Card   *virtual.Card

	header   []byte // the valid one that the card came with, if any
	accepted bool   // a right code has been accepted since power-up
	session  session

	mayBeMisled bool // since power-up, a worn counter may have made a wrong code pass
}

// NewJudge takes a card that has just been powered.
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

// WantBrokenHeader is for a card that no longer powers up. Only a header that a program has chosen may cause that.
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

// Compare applies the rules to what has become of the card since before.
func (j *Judge) Compare(before rig.State, intent Intent, result Result) {
	j.Helper()
	after, m := j.Now(), j.takeMishap()
	result.Faulted = result.Faulted || m.openContact
	if m.openContact { // a chip that misses a STOP takes the pause after it for a slow clock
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
	// The documented limit: a trial that is cut short is not undone.
	mayBeTrial := result.Faulted && (rig.IsI2C(j.Card) && (intent.End > len(after.Memory) || isBlank(before.Memory)) || j.Card.Name == "sle4418" && intent.Presents != nil)
	if len(strays) > 1 || (len(strays) == 1 && !mayBeTrial) {
		j.Fatalf("bytes %v changed outside the range", strays)
	}
	if bytes.Equal(before.Memory[:4], j.header) && !bytes.Equal(after.Memory[:4], j.header) && !intent.AllowsHeader && !mayBeTrial {
		j.Fatalf("the header changed unasked")
	}
	for address := range before.Locked {
		if before.Locked[address] != after.Locked[address] && (!intent.Locks || !intent.covers(address)) {
			j.Fatalf("byte %d was locked unasked", address)
		}
	}
}

// isBlank reports an I2C card whose address width only a write can show.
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
		return // the documented limit: the firmware has misread the counter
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

// checkClaim makes sure that an answer of success is true.
func (j *Judge) checkClaim(before, after rig.State, intent Intent, result Result, m mishap) {
	j.Helper()
	// The documented limit: reading cannot show where an I2C chip ends, so what lies past it may be a copy, or FF.
	pastEEPROM := rig.IsI2C(j.Card) && intent.End > len(after.Memory)
	end := min(intent.End, len(after.Memory))
	start := min(intent.Start, end)
	userEnd := max(min(end, rig.UserSize(j.Card)), start)
	switch {
	case j.mayPassWrongCode(intent) && (intent.Presents != nil || intent.SetsCode != nil) && intent.Writes == nil && !intent.Locks:
	case intent.Presents != nil && !result.CodeUnused && !bytes.Equal(intent.Presents, before.Code):
		j.Fatalf("a wrong code was called right")
	case intent.SetsCode != nil && !bytes.Equal(intent.SetsCode, after.Code):
		j.Fatalf("the code was not set")
	case intent.End > end && !pastEEPROM:
		j.Fatalf("success past the end of the card")
	case intent.Reads && !j.mayMisread(intent, result, m) && !bytes.HasPrefix(result.Data, after.Memory[start:userEnd]):
		j.Fatalf("read % X, but the card holds % X", result.Data, after.Memory[start:userEnd])
	case intent.Writes != nil && !holds(after.Memory, intent.Start, intent.Writes) && !j.isLastByteOfErasure(after, intent, m):
		j.Fatalf("the card does not hold the data")
	case intent.Locks && (intent.End > len(after.Locked) || slices.Contains(after.Locked[start:end], false)):
		j.Fatalf("the bytes are not locked")
	}
}

// holds reports whether reading at address would give data. Past the end, a chip wraps or is silent.
func holds(memory []byte, address int, data []byte) bool {
	for i, b := range data {
		if at := address + i; memory[at%len(memory)] != b && (at < len(memory) || b != 0xFF) {
			return false
		}
	}
	return true
}
