package hexfile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Some text is ambiguous: it has several readings. One rule decides all such cases. Each reading is tried, and those that fail are
// dropped. Among the others, a reading for which the text has evidence comes first, then the reading that --format names, and then
// the usual reading. If the readings give different results, a note says which was taken. If no reading comes first, the file is
// refused, and the error names each reading.

// reading is one way to understand an ambiguous part of a text, together with the result of parsing the whole file in that way.
type reading struct {
	meaning string   // the words that complete "it could be" in a message
	formats []Format // the formats that select this reading; messages advise the first
	remedy  string   // if set, messages give this advice instead of a format
	shown   bool     // the text has evidence for this reading
	usual   bool     // this is the default reading

	file File
	err  error
}

func (r reading) gives(file File, err error) reading {
	r.file, r.err = file, err
	return r
}

// damagedError wraps the error of a reading that has failed, but that may still be what the user meant, since the file may have a
// mistake in it.
type damagedError struct{ error }

func (e damagedError) Unwrap() error { return e.error }

// evenIfDamaged keeps the reading among the candidates even if it has failed. Otherwise a mistake in the file could make another
// reading win.
func (r reading) evenIfDamaged() reading {
	if r.failed() {
		r.err = damagedError{r.err}
	}
	return r
}

func isAmbiguity(err error) bool {
	_, ok := errors.AsType[ambiguityError](err)
	return ok
}

func (r reading) damaged() bool {
	_, ok := r.err.(damagedError) //nolint:errorlint // a wrapped damagedError belongs to another, nested choice
	return ok
}

// failed reports whether the reading is to be dropped. A reading whose only error is a further ambiguity has not failed, and nor
// has a damaged reading.
func (r reading) failed() bool { return r.err != nil && !isAmbiguity(r.err) && !r.damaged() }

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

// choose applies the rule at the top of this file. subject names the ambiguous part for messages, and line is where that part
// first appears.
func choose(line int, subject string, format Format, readings ...reading) (File, error) {
	byRank := func(a, b reading) int { return cmp.Compare(a.rank(format), b.rank(format)) }
	left := slices.DeleteFunc(slices.Clone(readings), reading.failed)
	favourite := slices.MaxFunc(readings, byRank)
	switch {
	case favourite.failed() && (favourite.shown || slices.Contains(favourite.formats, format)):
		return File{}, favourite.err
	case len(left) == 0: // all have failed, and the reading that got furthest was probably the one meant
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
	return ambiguityError{line: line, ambiguity: subject + " could be " + strings.Join(meanings, " or "), remedy: strings.Join(advice, ". ")}
}

func noteOn(line int, subject string, taken reading, rivals []reading) string {
	content := taken.file.Content
	first, last := content[0].Address, content[len(content)-1].End()-1
	sentences := []string{fmt.Sprintf("line %d: %s was read as %s, so the file covers 0x%02X-0x%02X", line, subject, taken.meaning, first, last)}
	for _, r := range rivals {
		if !r.damaged() && (r.shown || !taken.shown) { // give no advice that cannot work: a format does not override evidence
			sentences = append(sentences, r.advice())
		}
	}
	return strings.Join(sentences, ". ")
}
