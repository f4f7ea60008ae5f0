package hexfile

import (
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"slices"
)

// Record types of Intel HEX.
const (
	recordData         = 0
	recordEnd          = 1
	recordSegment      = 2
	recordStartSegment = 3
	recordLinear       = 4
	recordStartLinear  = 5
)

var intelRecord = regexp.MustCompile(`^:[[:xdigit:]]{8}`)

func checksum(record []byte) (sum byte) {
	for _, b := range record {
		sum -= b
	}
	return sum
}

func parseRecord(text string) ([]byte, error) {
	record, err := hex.DecodeString(text[1:])
	switch {
	case text[0] != ':' || err != nil || len(record) < 5:
		return nil, errors.New("it is not an Intel HEX record")
	case int(record[0]) != len(record)-5:
		return nil, fmt.Errorf("the record announces %d bytes, but has %d", record[0], len(record)-5)
	case checksum(record) != 0:
		return nil, fmt.Errorf("the record's checksum is %02X and should be %02X", record[len(record)-1], checksum(record[:len(record)-1]))
	}
	return record, nil
}

func parseIntel(lines []line) (content Content, err error) {
	var base int64
	for i, l := range lines {
		record, err := parseRecord(withoutComment(l.text))
		if err != nil {
			return nil, atLine(l.number, err)
		}
		address, data := base+int64(record[1])<<8+int64(record[2]), record[4:len(record)-1]
		switch kind := record[3]; {
		case kind == recordData && address > MaxAddress:
			return nil, atLine(l.number, fmt.Errorf("address %X is beyond any card", address))
		case kind == recordData && len(data) > 0:
			content = append(content, Segment{Address: int(address), Data: data, Line: l.number})
		case kind == recordEnd && i+1 < len(lines):
			return nil, atLine(lines[i+1].number, errors.New("it follows the end record"))
		case kind == recordEnd:
			return content, sortApart(content)
		case kind == recordSegment && len(data) == 2:
			base = int64(data[0])<<12 | int64(data[1])<<4
		case kind == recordLinear && len(data) == 2:
			base = int64(data[0])<<24 | int64(data[1])<<16
		case kind != recordData && kind != recordStartSegment && kind != recordStartLinear:
			return nil, atLine(l.number, fmt.Errorf("a record of type %02X with %d bytes is not Intel HEX", kind, len(data)))
		}
	}
	return nil, atLine(lines[len(lines)-1].number, errors.New("no end record follows, so the file may be cut short"))
}

// sortApart sorts the segments by address, and returns an error if two of them overlap.
func sortApart(content Content) error {
	slices.SortStableFunc(content, func(a, b Segment) int { return a.Address - b.Address })
	for i := 1; i < len(content); i++ {
		if content[i].Address < content[i-1].End() {
			return atLine(content[i].Line, fmt.Errorf("it overlaps line %d", content[i-1].Line))
		}
	}
	return nil
}
