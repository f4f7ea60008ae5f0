// Package journal saves a job's commands on the host, so that the job can be finished if its card is pulled out half
// way.
//
// Memory cards have no serial number, so a card has to be recognised by its content. A record lists the job's commands
// in order. It matches a card if running the first few of those commands would leave what the card holds.
package journal

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"slices"
)

// Bytes is a byte slice that is stored as hex.
type Bytes []byte

// MarshalText implements encoding.TextMarshaler.
func (b Bytes) MarshalText() ([]byte, error) { return fmt.Appendf(nil, "%X", []byte(b)), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (b *Bytes) UnmarshalText(text []byte) (err error) {
	*b, err = hex.DecodeString(string(text))
	return err
}

// Job says what was asked for.
type Job struct {
	Kind string `json:"kind"`
	AID  Bytes  `json:"aid,omitempty"`

	// These fields are set only when an application is added.
	Label   Bytes `json:"label,omitempty"`
	Content Bytes `json:"content,omitempty"`
	Room    int   `json:"room,omitempty"`
}

// Equal reports whether two jobs ask for the same change.
func (j Job) Equal(other Job) bool {
	return j.Kind == other.Kind && j.Room == other.Room &&
		bytes.Equal(j.AID, other.AID) && bytes.Equal(j.Label, other.Label) && bytes.Equal(j.Content, other.Content)
}

// Run is what a card held at an offset before the job.
type Run struct {
	Offset int   `json:"offset"`
	Old    Bytes `json:"old"`
}

// Step is one command of the job.
type Step struct {
	Run
	New Bytes `json:"new"`
}

// Record is a job that has begun.
type Record struct {
	Format int    `json:"format"`
	Job    Job    `json:"job"`
	Bus    string `json:"bus"`
	Size   int    `json:"size"`
	Steps  []Step `json:"steps"`
	// Unchanged holds the bytes that the job's plan depends on, but that the job does not write.
	Unchanged []Run `json:"unchanged"`

	// Path is the record's file, once it has been saved or loaded.
	Path string `json:"-"`
}

// Stage is how far a record's job has come on a card.
type Stage uint8

// The stages. A card that the job has not changed yet also counts as Unrelated.
const (
	Unrelated Stage = iota
	HalfWay
	Finished
)

// Match is the result of comparing a card with a record.
type Match struct {
	Stage Stage
	// Strays counts the bytes that have neither their old value, nor their new value, nor FF. A command that is
	// interrupted can leave such values anywhere in its range.
	Strays int
}

// Memory reads n bytes of a card.
type Memory func(address, n int) ([]byte, error)

// Match compares a card with the record.
func (r Record) Match(memory Memory) (Match, error) {
	for _, run := range r.Unchanged {
		if now, err := memory(run.Offset, len(run.Old)); err != nil || !bytes.Equal(now, run.Old) {
			return Match{}, err
		}
	}
	m := Match{Stage: Finished}
	for i, step := range r.Steps {
		now, err := memory(step.Offset, len(step.Old))
		switch {
		case err != nil, m.Stage == HalfWay && !bytes.Equal(now, step.Old):
			return Match{}, err
		case m.Stage == Finished && !bytes.Equal(now, step.New):
			m = Match{Stage: HalfWay, Strays: step.strays(now)}
			// If even the first step is incomplete, no finished step shows that the job ran on this card. It could be
			// another card with different data in that range, so ask for more evidence.
			if i == 0 && (m.Strays > 1 || !step.hasBegun(now)) {
				return Match{}, nil
			}
		}
	}
	return m, nil
}

const erased = 0xFF

func (s Step) strays(now []byte) (n int) {
	for i, b := range now {
		if !slices.Contains([]byte{s.Old[i], s.New[i], erased}, b) {
			n++
		}
	}
	return n
}

// hasBegun reports whether now shows that the step has started. That is so if a byte has changed to its new value or to
// FF, or if the first byte is part way there. (A chip writes a byte by setting all its bits and then clearing some.)
func (s Step) hasBegun(now []byte) bool {
	for i, b := range now {
		onItsWay := i == 0 && (b&s.Old[i] == s.Old[i] || b&s.New[i] == s.New[i])
		if b != s.Old[i] && (b == s.New[i] || b == erased || onItsWay) {
			return true
		}
	}
	return false
}
