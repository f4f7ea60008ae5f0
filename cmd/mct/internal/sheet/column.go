package sheet

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"ifdmct/cmd/mct/internal/address"
)

type kind string

const (
	ignored kind = "note"
	unknown kind = "" // ignored too, but with a warning
	label   kind = "id"
	text    kind = "text"
	number  kind = "number" // text that may be digits of any length
	inHex   kind = "hex"
	oldCode kind = "code"
	newCode kind = "new code"
	lock    kind = "lock"
)

type column struct {
	name   string
	index  int
	kind   kind
	offset int
	length int // 0 unless it is stated
}

func (c column) holdsData() bool { return c.kind == text || c.kind == number || c.kind == inHex }

var (
	dataColumn = regexp.MustCompile(`^(?:.*\s)?(text|number|hex|bytes)\s*@\s*(\w+)\s*(?:([:-])\s*(\w+))?$`)
	// nearMiss matches a name that was probably meant to be one of the known column names.
	nearMiss     = regexp.MustCompile(`@|0x|\b(cod|new|lock|protec|pin\b|psc|passw|hex|bytes)|code`)
	namedColumns = map[string]kind{
		"id": label, "note": ignored, "notes": ignored, "comment": ignored, "code": oldCode, "old code": oldCode, "new code": newCode, "newcode": newCode,
		"lock": lock, "locks": lock, "protect": lock,
	}
)

func isColumn(name string) bool {
	c, err := parseColumn(name)
	return (err == nil && c.kind != ignored && c.kind != unknown) || dataColumn.MatchString(strings.ToLower(name))
}

func parseColumn(name string) (c column, err error) {
	c.name, name = name, strings.Join(strings.Fields(strings.ToLower(name)), " ")
	parts := dataColumn.FindStringSubmatch(name)
	if strings.HasPrefix(name, "#") {
		c.kind = ignored
		return c, nil
	}
	if parts == nil {
		c.kind = namedColumns[strings.NewReplacer("_", " ", "-", " ").Replace(name)]
		if c.kind == unknown && nearMiss.MatchString(name) {
			err = errors.New("this name is not known. Use text@ADDRESS, number@ADDRESS, hex@ADDRESS, code, new code, lock or id, or start the name with # to have the column ignored")
		}
		return c, err
	}
	c.kind = kind(strings.Replace(parts[1], "bytes", "hex", 1))
	c.offset, err = address.Parse(parts[2])
	if err != nil || parts[3] == "" {
		return c, err
	}
	c.length, err = address.Parse(parts[4])
	if parts[3] == "-" {
		c.length += 1 - c.offset
	}
	if err == nil && c.length < 1 {
		err = errors.New("its length must be at least one byte")
	}
	return c, err
}

// parseHeading returns the columns that have a name, sorted by their address on the card.
func parseHeading(heading Record) (columns []column, err error) {
	for i, name := range heading.Cells {
		if name == "" {
			continue
		}
		c, err := parseColumn(name)
		if err == nil && !c.holdsData() && c.kind != ignored && c.kind != unknown && slices.ContainsFunc(columns, func(other column) bool { return other.kind == c.kind }) {
			err = errors.New("the file already has a column of this kind")
		}
		if err != nil {
			return nil, fmt.Errorf("line %d, column %q: %w", heading.Line, name, err)
		}
		c.index = i
		columns = append(columns, c)
	}
	if !slices.ContainsFunc(columns, column.holdsData) {
		return nil, fmt.Errorf("line %d: no column holds data, so the cards could not be told apart. Add a column such as text@0x20", heading.Line)
	}
	slices.SortStableFunc(columns, func(a, b column) int { return a.offset - b.offset })
	return columns, nil
}
