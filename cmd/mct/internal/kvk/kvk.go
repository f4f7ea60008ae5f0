// Package kvk decodes the German health insurance card (Krankenversichertenkarte).
package kvk

import (
	"fmt"
	"strings"

	"ifdmct/protocols/sections"
)

// IsAID reports whether aid is the AID of the health insurance application, in its current or its early form.
func IsAID(aid []byte) bool {
	return string(aid) == "\xD2\x76\x00\x00\x01\x01" || string(aid) == "\xD2\x80\x00\x00\x01\x01"
}

const (
	tagTemplate = 0x60
	tagChecksum = 0x8E
)

// Field is one item of the insured person's data.
type Field struct{ Key, Label, Value string }

var names = map[uint16]Field{
	0x80: {Key: "insurer", Label: "Insurer"},
	0x81: {Key: "insurer_number", Label: "Insurer's number"},
	0x8F: {Key: "vknr", Label: "VKNR"},
	0x82: {Key: "insured_number", Label: "Insured number"},
	0x83: {Key: "status", Label: "Status"},
	0x90: {Key: "status_supplement", Label: "Status supplement"},
	0x84: {Key: "title", Label: "Title"},
	0x85: {Key: "first_names", Label: "First names"},
	0x86: {Key: "name_affix", Label: "Name affix"},
	0x87: {Key: "surname", Label: "Surname"},
	0x88: {Key: "date_of_birth", Label: "Born (DDMMYYYY)"},
	0x89: {Key: "street", Label: "Street"},
	0x8A: {Key: "country", Label: "Country"},
	0x8B: {Key: "postcode", Label: "Postcode"},
	0x8C: {Key: "town", Label: "Town"},
	0x8D: {Key: "expiry", Label: "Expires (MMYY)"},
}

// Card is the decoded application.
type Card struct {
	Fields     []Field
	ChecksumOK bool
}

// din66003 is the German variant of 7-bit ASCII.
var din66003 = strings.NewReplacer("@", "§", "[", "Ä", `\`, "Ö", "]", "Ü", "{", "ä", "|", "ö", "}", "ü", "~", "ß")

// Decode decodes the application's data object, which starts with its tag. The values may contain control characters.
func Decode(object []byte) (Card, error) {
	tag, head, length, err := sections.Head(object)
	if err != nil || tag != tagTemplate || head+length > len(object) {
		return Card{}, fmt.Errorf("%w: the data does not start with a complete template (tag 60)", sections.ErrMalformed)
	}
	object = object[:head+length]
	fields, err := sections.Objects(object[head:])
	if err != nil {
		return Card{}, err
	}
	var sum byte
	for _, b := range object {
		sum ^= b
	}
	card := Card{ChecksumOK: sum == 0 && len(sections.Find(fields, tagChecksum)) == 1}
	for _, f := range fields {
		if field, known := names[f.Tag]; known {
			field.Value = din66003.Replace(strings.Map(func(r rune) rune {
				if r > 0x7F {
					return '\uFFFD'
				}
				return r
			}, string(f.Value)))
			card.Fields = append(card.Fields, field)
		}
	}
	return card, nil
}
