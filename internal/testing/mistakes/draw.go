package mistakes

import (
	"bytes"
	"strings"

	"pgregory.net/rapid"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
)

// Types are the card types that a program may force, whether or not they fit the card.
var Types = []string{"sle4442", "sle4428", "sle4432", "sle4418", "24c01", "24c02", "24c16", "24c32", "24c64", "24c256"}

// DrawCard returns a random card, blank or filled with data. It sometimes has flaws, few tries left, or zeros in its last bytes.
func DrawCard(t *rapid.T) *virtual.Card {
	names := []string{"sle4442", "sle4428", "sle4442", "sle4428", "sle4432", "sle4418", "24c01", "24c02", "24c16", "24c32", "24c02-atr", "24c64-atr"}
	name := rapid.SampledFrom(names).Draw(t, "card")
	card := rig.FilledCard(t, name, 1)
	if rapid.IntRange(0, 3).Draw(t, "content") == 3 {
		card = rig.Card(t, name)
	}
	drawFlaws(t, card)
	store := card.Chip.Content()
	if !rapid.Bool().Draw(t, "odd") {
		return card
	}
	switch name {
	case "sle4418", "sle4428":
		copy(store.Memory[1021:], []byte{rapid.SampledFrom([]byte{0xFF, 0x03, 0x01}).Draw(t, "byte 1021"), 0, 0})
	case "sle4442":
		store.Security[0] = rapid.SampledFrom([]byte{0x03, 0x01}).Draw(t, "counter")
	}
	return card
}

// DrawRange returns a random address and data. The range is often near the header or the card's end, and the data often starts with
// what the card already holds.
func (j *Judge) DrawRange(t *rapid.T) (address int, data []byte) {
	memory := j.Now().Memory
	size := len(memory)
	n := rapid.OneOf(rapid.IntRange(1, 4), rapid.IntRange(1, 40)).Draw(t, "length")
	address = rapid.OneOf(rapid.IntRange(0, 40), rapid.IntRange(0, size-n), rapid.IntRange(size-4, size+4), rapid.IntRange(size-n-4, size+40)).Draw(t, "address")
	data = rapid.SliceOfN(rapid.Byte(), n, n).Draw(t, "data")
	if address+n <= size && rapid.Bool().Draw(t, "as stored") {
		copy(data, memory[address:][:rapid.IntRange(0, n).Draw(t, "equal bytes")])
	}
	return address, data
}

// DrawCode returns either the right code, or a random code of two or three bytes.
func (j *Judge) DrawCode(t *rapid.T) []byte {
	if right := j.Now().Code; right != nil && rapid.Bool().Draw(t, "right code") {
		return right
	}
	size := 3
	if strings.HasSuffix(j.Card.Name, "8") {
		size = 2
	}
	return rapid.OneOf(rapid.SliceOfN(rapid.Byte(), size, size), rapid.Just(make([]byte, size)), rapid.SliceOfN(rapid.Byte(), 2, 3)).Draw(t, "code")
}

// DrawCommands returns the next few APDUs of a careless program.
func (j *Judge) DrawCommands(t *rapid.T) [][]byte {
	dialect := rapid.SampledFrom(rig.Dialects).Draw(t, "dialect")
	if rapid.IntRange(0, 11).Draw(t, "list of codes") == 11 {
		commands := [][]byte{dialect.Verify(j.DrawCode(t))}
		for i := range 9 {
			commands = append(commands, dialect.Verify(rig.Random(uint64(i), len(commands[0])-5)))
		}
		return commands
	}
	command := j.drawCommand(t, dialect)
	if command == nil {
		return nil
	}
	if rapid.IntRange(0, 5).Draw(t, "slip") == 5 {
		command = slip(t, command)
	}
	// The safety rules do not apply to raw commands, and Judge cannot parse extended lengths.
	if bytes.HasPrefix(command, []byte{0xFF, 0x70}) || (len(command) > 6 && command[4] == 0) {
		return nil
	}
	return [][]byte{command}
}

func (j *Judge) drawCommand(t *rapid.T, dialect rig.Dialect) []byte {
	address, data := j.DrawRange(t)
	switch rapid.SampledFrom([]string{"write", "verify", "force", "write", "verify", "read", "protect", "change", "declare", "noise"}).Draw(t, "kind") {
	case "verify":
		return dialect.Verify(j.DrawCode(t))
	case "write":
		return dialect.Write(j.Card, address, data)
	case "read":
		return dialect.Read(j.Card, address, len(data))
	case "protect":
		return dialect.Protect(address, data)
	case "change":
		code := j.DrawCode(t)
		return dialect.ChangeCode(j.Card, code, rapid.SliceOfN(rapid.Byte(), len(code), len(code)).Draw(t, "new code"))
	case "force":
		name := rapid.SampledFrom(Types).Draw(t, "type")
		return rig.Hex("FF 4C 02 00 %02X %X", len(name), name)
	case "declare":
		return rapid.SampledFrom([][]byte{
			rig.Hex("FF A4 00 00 01 %02X", []byte{1, 2, 5, 6, 10}[data[0]%5]), rig.Hex("FF 01 00 00 01 %02X", data[0]%9), rig.Hex("FF 30 00 04 08 01 %02X 40 02 00 00 80 00", data[0]%0x1B),
			rig.Hex("FF 4C 02 00"), rig.Hex("FF 4C 03 00"), rig.Hex("FF 4C 04 00 00"), rig.Hex("00 A4 00 00 02 2F 01"), rig.Hex("00 A4 00 00 02 3F 00"),
		}).Draw(t, "declaration")
	}
	return append([]byte{rapid.SampledFrom([]byte{0xFF, 0x00, 0x80}).Draw(t, "class"), rapid.Byte().Draw(t, "instruction")}, data...)
}

// slip changes one byte of a command, or its length.
func slip(t *rapid.T, command []byte) []byte {
	at := rapid.IntRange(0, len(command)-1).Draw(t, "place")
	value := rapid.OneOf(rapid.Byte(), rapid.SampledFrom([]byte{0xD0, 0xD1, 0xD2, 0xD6, 0x20, 0x21, 0x24, 0xFF})).Draw(t, "value")
	switch rapid.SampledFrom([]string{"change", "change", "cut", "extend"}).Draw(t, "how") {
	case "cut":
		return command[:max(at, 2)]
	case "extend":
		return append(command, value)
	}
	command[at] = value
	return command
}
