package hexfile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Some text can be read in several ways. One rule decides them all: each reading is tried, and those that fail are dropped.
// Of the rest, one that the text itself shows comes first, then one that --format names, then the usual one. If the
// readings differ, a note says which was taken. If none comes first, the file is refused and each is named.

// reading is one way to understand a part of a text, and the whole file that results.
type reading struct {
	meaning string   // completes "it could be"
	formats []Format // those that name it; messages advise the first
	remedy  string   // the advice, in place of that
	shown   bool     // the text has evidence for it
	usual   bool

	file File
	err  error
}

func (r reading) gives(file File, err error) reading {
	r.file, r.err = file, err
	return r
}

// damagedError is the fault of a reading that may be the right one all the same, with a slip in the file.
type damagedError struct{ error }

func (e damagedError) Unwrap() error { return e.error }

// evenIfDamaged keeps a reading that fails from being dropped, so that a slip cannot make another one win.
func (r reading) evenIfDamaged() reading {
	if r.failed() {
		r.err = damagedError{r.err}
	}
	return r
}

func isDoubt(err error) bool {
	_, ok := errors.AsType[doubtError](err)
	return ok
}

func (r reading) damaged() bool {
	_, ok := r.err.(damagedError) //nolint:errorlint // one that is wrapped belongs to another choice
	return ok
}

// failed is false for a reading that only raises a further doubt.
func (r reading) failed() bool { return r.err != nil && !isDoubt(r.err) && !r.damaged() }

func (r reading) rank(format Format) (rank int) {
	for _, holds := range []bool{r.shown, slices.Contains(r.formats, format), r.usual} {
		rank *= 2
		if holds {
			rank++
		}
	}
	return rank
}

func (r reading) agrees(other reading) bool {
	same := func(a, b Segment) bool { return a.Address == b.Address && bytes.Equal(a.Data, b.Data) }
	return r.err == nil && other.err == nil && slices.EqualFunc(r.file.Content, other.file.Content, same)
}

// choose applies the rule to the readings of a subject, which is first seen at a line.
func choose(line int, subject string, format Format, readings ...reading) (File, error) {
	byRank := func(a, b reading) int { return cmp.Compare(a.rank(format), b.rank(format)) }
	left := slices.DeleteFunc(slices.Clone(readings), reading.failed)
	favourite := slices.MaxFunc(readings, byRank)
	switch {
	case favourite.failed() && (favourite.shown || slices.Contains(favourite.formats, format)):
		return File{}, favourite.err
	case len(left) == 0: // the reading that came furthest was probably the right one
		return File{}, slices.MaxFunc(readings, func(a, b reading) int { return cmp.Compare(lineOf(a.err), lineOf(b.err)) }).err
	}
	best := slices.MaxFunc(left, byRank)
	rivals := slices.DeleteFunc(left, func(r reading) bool { return r.meaning == best.meaning || r.agrees(best) })
	switch {
	case slices.ContainsFunc(rivals, func(r reading) bool { return byRank(r, best) == 0 }):
		return File{}, undecided(line, subject, slices.Insert(rivals, 0, best))
	case best.damaged():
		return File{}, errors.Unwrap(best.err)
	case best.err == nil && (len(rivals) > 0 || slices.ContainsFunc(readings, func(r reading) bool { return r.usual && r.failed() })):
		best.file.Notes = slices.Insert(slices.Clone(best.file.Notes), 0, noteOn(line, subject, best, rivals))
	}
	return best.file, best.err
}

func (r reading) advice() string {
	switch {
	case r.damaged():
		return fmt.Sprintf("For %s, correct %v", r.meaning, r.err)
	case r.remedy != "":
		return fmt.Sprintf("For %s, %s", r.meaning, r.remedy)
	}
	return fmt.Sprintf("For %s, use --format %s", r.meaning, r.formats[0])
}

func undecided(line int, subject string, readings []reading) error {
	var meanings, advice []string
	for _, r := range readings {
		meanings, advice = append(meanings, r.meaning), append(advice, r.advice())
	}
	return doubtError{line: line, doubt: subject + " could be " + strings.Join(meanings, " or "), remedy: strings.Join(advice, ". ")}
}

func noteOn(line int, subject string, taken reading, rivals []reading) string {
	content := taken.file.Content
	first, last := content[0].Address, content[len(content)-1].End()-1
	sentences := []string{fmt.Sprintf("line %d: %s was read as %s, so the file covers 0x%02X-0x%02X", line, subject, taken.meaning, first, last)}
	for _, r := range rivals {
		if !r.damaged() && (r.shown || !taken.shown) { // no format overrules evidence
			sentences = append(sentences, r.advice())
		}
	}
	return strings.Join(sentences, ". ")
}
