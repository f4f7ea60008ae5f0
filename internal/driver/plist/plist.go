// Package plist reads and writes a driver's Info.plist. Like pcscd, it does not parse the file as XML, but looks for
// keys and strings line by line.
package plist

import (
	"fmt"
	"slices"
	"strings"

	"ifdmct/internal/driver/bounded"
)

// MaxFile is the size limit of an Info.plist. It is four times the size of libccid's, which is the largest.
const MaxFile = 256 * bounded.KiB

// Entry is a key and its strings.
type Entry struct {
	Key    string
	Values []string
	Array  bool
}

// List is the entries of a file, in order.
type List []Entry

// Parse parses the text of a file. If a key appears twice, the later one wins.
func Parse(text string) (List, error) {
	var list List
	places := map[string]int{}
	current, number := -1, 0
	for line := range strings.Lines(text) {
		number++
		for line != "" {
			start := strings.IndexAny(line, "<#")
			if start < 0 || line[start] == '#' {
				break
			}
			line = line[start+1:]
			tag, _, _ := strings.Cut(line[:min(len(line), len("string>"))], ">")
			rest := line[min(len(line), len(tag)+1):]
			if tag == "array" && current >= 0 {
				list[current].Array = true
			}
			if tag != "key" && tag != "string" {
				continue
			}
			content, rest, closed := strings.Cut(rest, "</"+tag+">")
			line = rest
			if !closed {
				return nil, fmt.Errorf("line %d: <%s> is not closed on the same line", number, tag)
			}
			if tag == "key" {
				if _, seen := places[content]; !seen {
					places[content], list = len(list), append(list, Entry{Key: content})
				}
				current = places[content]
				list[current].Values = nil
			} else if current >= 0 && content != "" {
				list[current].Values = append(list[current].Values, strings.ReplaceAll(content, "&amp;", "&"))
			}
		}
	}
	return list, nil
}

func (l List) index(key string) int {
	return slices.IndexFunc(l, func(e Entry) bool { return e.Key == key })
}

// Values returns the strings of a key.
func (l List) Values(key string) []string {
	if i := l.index(key); i >= 0 {
		return l[i].Values
	}
	return nil
}

// Value returns the first string of a key, or "".
func (l List) Value(key string) string {
	if values := l.Values(key); len(values) > 0 {
		return values[0]
	}
	return ""
}

// Set replaces or adds an entry.
func (l *List) Set(e Entry) {
	if i := l.index(e.Key); i >= 0 {
		(*l)[i] = e
	} else {
		*l = append(*l, e)
	}
}

// String returns the text of the file. It puts each string on a line of its own, as pcscd requires.
func (l List) String() string {
	var b strings.Builder
	b.WriteString("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<plist version=\"1.0\">\n<dict>\n")
	for _, e := range l {
		fmt.Fprintf(&b, "\t<key>%s</key>\n", e.Key)
		open, indent, end := "", "\t", ""
		if e.Array || len(e.Values) != 1 {
			open, indent, end = "\t<array>\n", "\t\t", "\t</array>\n"
		}
		b.WriteString(open)
		for _, value := range e.Values {
			fmt.Fprintf(&b, "%s<string>%s</string>\n", indent, strings.ReplaceAll(value, "&", "&amp;"))
		}
		b.WriteString(end)
	}
	b.WriteString("</dict>\n</plist>\n")
	return b.String()
}
