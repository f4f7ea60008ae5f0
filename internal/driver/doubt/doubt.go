// Package doubt names each point at which no source says what a real reader does. Each is a switch of
// the virtual readers, the driver must work with it off and on, and `mct selftest` reports what it sees.
package doubt

import (
	"fmt"
	"slices"
	"strings"
)

// Name is a switch. Off is the way that we think likelier.
type Name string

// Doubt is one row of Table.
type Doubt struct {
	Name     Name
	Readers  []string // the virtual readers that have the switch
	OtherWay string   // what they do when it is on
	Evidence string   // why that is likely enough

	// Question is shared by the switches that are different answers to it, and so exclude each other.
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

// Parse returns the named switches of a virtual reader.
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

// Findings say, for each doubt that was observed, whether a reader behaves as with its switch on.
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
