// Package doubt lists the points at which no source says what a real reader does. For each doubt, the
// virtual readers have a switch that chooses between two behaviours. The driver must work with the
// switch off and with it on. `mct selftest` reports which behaviour a real reader shows.
package doubt

import (
	"fmt"
	"slices"
	"strings"
)

// Name is the name of a doubt's switch. With the switch off, a virtual reader behaves in the way that we think more likely.
type Name string

// Doubt is one row of Table.
type Doubt struct {
	Name     Name
	Readers  []string // the virtual readers that have the switch
	OtherWay string   // what those readers do when the switch is on
	Evidence string   // why a real reader might behave in that way

	// Question groups switches that are different answers to the same question. At most one switch of a group can be on.
	Question string
}

// Set holds the switches that are on.
type Set []Name

// Has reports whether a switch is on.
func (s Set) Has(name Name) bool { return slices.Contains(s, name) }

// Of returns the doubts of one virtual reader.
func Of(reader string) []Doubt {
	return slices.DeleteFunc(slices.Clone(Table), func(d Doubt) bool { return !slices.Contains(d.Readers, reader) })
}

// Excludes reports whether two doubts cannot both be on.
func (d Doubt) Excludes(other Doubt) bool {
	return d.Question != "" && d.Question == other.Question && d.Name != other.Name
}

// Parse turns names into a Set. It fails if the virtual reader lacks one of the switches, or if two exclude each other.
func Parse(reader string, names []string) (Set, error) {
	var chosen []Doubt
	var set Set
	for _, name := range names {
		i := slices.IndexFunc(Table, func(d Doubt) bool { return d.Name == Name(strings.ToLower(name)) })
		if i < 0 {
			return nil, fmt.Errorf("there is no doubt %q; `mct virtual --help` lists them", name)
		}
		d := Table[i]
		if !slices.Contains(d.Readers, reader) {
			return nil, fmt.Errorf("the reader %s does not have the doubt %s; it belongs to %s", reader, d.Name, strings.Join(d.Readers, ", "))
		}
		if rival := slices.IndexFunc(chosen, d.Excludes); rival >= 0 {
			return nil, fmt.Errorf("the doubts %s and %s contradict each other; choose one", chosen[rival].Name, d.Name)
		}
		chosen, set = append(chosen, d), append(set, d.Name)
	}
	return set, nil
}

// Findings holds the doubts that could be observed on a reader. The value is true if the reader behaves as if the switch were on.
type Findings map[Name]bool

// Encode gives lines of the form name=on or name=off.
func (f Findings) Encode() []byte {
	var lines []string
	for name, on := range f {
		state := "off"
		if on {
			state = "on"
		}
		lines = append(lines, string(name)+"="+state+"\n")
	}
	slices.Sort(lines)
	return []byte(strings.Join(lines, ""))
}

// Decode adds the findings in text that Encode has made.
func (f Findings) Decode(text []byte) {
	for line := range strings.FieldsSeq(string(text)) {
		name, state, _ := strings.Cut(line, "=")
		f[Name(name)] = state == "on"
	}
}
