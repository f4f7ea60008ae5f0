package hexfile

import (
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
)

var sRecord = regexp.MustCompile(`^[Ss][0-9][[:xdigit:]]{8}`)

// sAddressBytes gives the length of the address for each type of record. S1 to S3 hold data, S5 and S6 give the number of data
// records, and S7 to S9 end the file.
var sAddressBytes = map[byte]int{'0': 2, '1': 2, '2': 3, '3': 4, '5': 2, '6': 3, '7': 4, '8': 3, '9': 2}

func parseSRecord(text string) (kind byte, address int64, data []byte, err error) {
	if !sRecord.MatchString(text) {
		return 0, 0, nil, errors.New("it is not an S-record")
	}
	kind = text[1]
	width := sAddressBytes[kind]
	record, err := hex.DecodeString(text[2:])
	switch {
	case err != nil || width == 0 || len(record) < 2+width:
		return 0, 0, nil, errors.New("it is not an S-record")
	case int(record[0]) != len(record)-1:
		return 0, 0, nil, fmt.Errorf("the record announces %d bytes, but has %d", record[0], len(record)-1)
	case checksum(record) != 1: // its bytes add up to FF
		return 0, 0, nil, fmt.Errorf("the record's checksum is %02X and should be %02X", record[len(record)-1], checksum(record[:len(record)-1])-1)
	}
	for _, b := range record[1 : 1+width] {
		address = address<<8 | int64(b)
	}
	return kind, address, record[1+width : len(record)-1], nil
}

func parseSRecords(lines []line) (content Content, err error) {
	var count int64
	closed := false
	for i, l := range lines {
		kind, address, data, err := parseSRecord(withoutComment(l.text))
		holdsData := kind >= '1' && kind <= '3'
		switch {
		case err != nil:
		case holdsData && address > MaxAddress:
			err = fmt.Errorf("address %X is beyond any card", address)
		case (kind == '5' || kind == '6') && address != count:
			err = fmt.Errorf("it counts %d records, but %d come before it", address, count)
		case kind >= '7' && i+1 < len(lines):
			err = errors.New("lines follow this end record")
		}
		if err != nil {
			return nil, atLine(l.number, err)
		}
		if holdsData {
			count++
		}
		if holdsData && len(data) > 0 {
			content = append(content, Segment{Address: int(address), Data: data, Line: l.number})
		}
		closed = kind >= '5'
	}
	if !closed {
		return nil, atLine(lines[len(lines)-1].number, errors.New("no end record follows, so the file may be cut short"))
	}
	return content, sortApart(content)
}
