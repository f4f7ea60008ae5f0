//go:build usb

package usb

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"regexp"
	"testing"

	"ifdmct/internal/driver/control"
	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
)

// These match the parts of a result that depend on the order in which readers were plugged in.
var (
	portNumbers  = regexp.MustCompile(`^\d+-[\d.]+`)
	readerNumber = regexp.MustCompile(` [0-9A-F]{2} 00`)
)

func withoutNumber(name string) string { return readerNumber.ReplaceAllString(name, " NN 00") }

// result is how one of a client's calls ended.
type result struct {
	call  string
	value string
	err   error
}

// client makes the same calls whichever driver serves it, and keeps their results.
type client struct {
	t *testing.T
	rig.Slot
	scene   string
	results []result
}

func (c *client) note(call string, value any, err error) {
	if data, ok := value.([]byte); ok {
		value = fmt.Sprintf("% X", data)
	}
	c.results = append(c.results, result{call: c.scene + ": " + call, value: fmt.Sprint(value), err: err})
}

// connect calls f if the connection succeeds.
func (c *client) connect(mode pcsc.ShareMode, protocols pcsc.Protocol, f func(pcsc.Card)) {
	card, err := c.Connect(c.Name, mode, protocols)
	if err != nil {
		c.note("protocol", nil, err)
		return
	}
	c.note("protocol", card.ActiveProtocol(), nil)
	f(card)
	_ = card.Disconnect(pcsc.Reset) // a failed call may have ended the connection
}

func (c *client) transmit(card pcsc.Card, command []byte) {
	answer, err := card.Transmit(command)
	c.note(fmt.Sprintf("APDU % .8X (%d bytes)", command, len(command)), answer, err)
}

func (c *client) askAttributes(card pcsc.Card) {
	const channel, friendlyName = 0x20110, 0x7FFF0003
	for _, tag := range []uint32{
		0x0303, 0x0FAE, 0x10100, 0x10101, 0x10102, 0x10103, channel, 0x30121, 0x30123, 0x30125, 0x60150,
		0x7A007, 0x80201, 0x90300, 0x90301, 0x90303, 0x90304, friendlyName,
	} {
		value, err := card.GetAttrib(tag)
		switch call := fmt.Sprintf("attribute %X", tag); {
		case tag == friendlyName:
			c.note("name", withoutNumber(string(value)), err)
		case tag == channel && err == nil:
			c.note(call, value[1:], nil) // the address changes with each plug
		default:
			c.note(call, value, err)
		}
	}
}

func (c *client) askControlCodes(card pcsc.Card) {
	// Each item of these lists is recorded as a result of its own.
	for _, code := range []uint32{control.Features, control.Properties} {
		list, _ := card.Control(code, nil)
		for ; len(list) >= 2 && len(list) >= 2+int(list[1]); list = list[2+list[1]:] {
			c.note(fmt.Sprintf("control %X tag %02X", code, list[0]), list[2:2+list[1]], nil)
		}
	}
	for _, code := range []uint32{control.PINProperties, control.DisplayProperties, control.USBPath, control.Escape, control.ACSEscape} {
		answer, err := card.Control(code, []byte{0x02})
		if code == control.USBPath {
			answer = portNumbers.ReplaceAll(answer, []byte("PORT"))
		}
		c.note(fmt.Sprintf("control %X", code), answer, err)
	}
}

func (c *client) useReader() {
	c.scene = "no card"
	c.note("name", withoutNumber(c.Name), nil)
	c.connect(pcsc.Direct, pcsc.NoProtocol, func(card pcsc.Card) {
		c.askAttributes(card)
		c.askControlCodes(card)
	})
}

func wellFormed(random *rand.Rand) []byte {
	n := 1 + random.IntN(255)
	data := rig.Random(random.Uint64(), n)
	return [][]byte{
		rig.Hex("80 EC 00 %02X", n), rig.Hex("80 EC 00 %02X %02X", n, n), rig.Hex("80 EC 00 %02X 00", n), rig.Hex("00 C0 00 00 %02X", n),
		rig.Hex("80 EE 00 00 %02X %X", n, data), rig.EchoCommand(data), rig.Hex("00 A4 04 00 %02X %X", n, data),
	}[random.IntN(7)]
}

func oddCommands(random *rand.Rand) [][]byte {
	n := 2 + random.IntN(40)
	data := rig.Random(random.Uint64(), n)
	return [][]byte{
		rig.Hex("00 CA 01 00 00 00"), rig.Hex("80 EC 00"), rig.Hex("80 EE 00 00 %02X %X", n+1, data), rig.Hex("80 EE 00 00 %02X %X 00 00", n, data),
		rig.Hex("FF B0 00 00 04"), rig.Hex("80 EC 00 04 00 00 04"), rig.EchoCommand(rig.Random(1, 300)),
	}
}

func (c *client) useProcessorCard(name string, newCard func() *virtual.Card) {
	random := rand.New(rand.NewPCG(7816, uint64(len(name))))
	for _, protocols := range []pcsc.Protocol{pcsc.T0, pcsc.T1, pcsc.AnyProtocol} {
		c.scene = fmt.Sprintf("%s, protocols %d", name, protocols)
		c.Load(c.t, newCard())
		c.connect(pcsc.Shared, protocols, func(card pcsc.Card) {
			c.askAttributes(card)
			for _, how := range []pcsc.Disposition{pcsc.Leave, pcsc.Reset, pcsc.Unpower} {
				c.scene += ", again"
				err := card.Reconnect(pcsc.Shared, protocols, how)
				c.note("protocol", card.ActiveProtocol(), err)
				for range 3 {
					c.transmit(card, wellFormed(random))
				}
			}
		})
	}
	c.scene = name + ", direct"
	c.connect(pcsc.Direct, pcsc.NoProtocol, func(card pcsc.Card) {
		c.askAttributes(card)
		c.transmit(card, rig.Hex("80 EC 00 04 04"))
	})
}

// sendOddCommands sends each odd command to a new card, because such a command may leave a card waiting for more data.
func (c *client) sendOddCommands(name string) {
	for i, command := range oddCommands(rand.New(rand.NewPCG(7816, 1))) {
		c.scene = fmt.Sprintf("%s, odd command %d", name, i)
		c.Load(c.t, rig.Card(c.t, name))
		c.connect(pcsc.Shared, pcsc.AnyProtocol, func(card pcsc.Card) { c.transmit(card, command) })
	}
}

func (c *client) useProcessorCards() {
	c.useReader()
	for _, name := range []string{"t0", "t1"} {
		c.useProcessorCard(name, func() *virtual.Card { return rig.Card(c.t, name) })
		c.sendOddCommands(name)
	}
	c.useProcessorCard("both", func() *virtual.Card { return rig.CardWithATR(c.t, rig.Hex("3B 80 80 01 01")) })
}

// acsPrograms lists what programs written for ACS's readers do with each card: the card type that they set with control code 2060,
// and the commands that they send.
var acsPrograms = []struct {
	card     string
	cardType uint64
	commands []string
}{
	{card: "sle4442", cardType: 18, commands: []string{
		"FF A4 00 00 01 06", "FF B0 00 00 20", "FF B1 00 00 04", "FF B2 00 00 04", "FF D0 00 40 01 55", "FF 20 00 00 03 01 02 03",
		"FF 20 00 00 03 FF FF FF", "FF D0 00 40 04 01 02 03 04", "FF B0 00 3E 08", "FF D0 00 10 01 77", "FF D1 00 10 01 77", "FF B2 00 00 04",
		"FF D2 00 01 03 11 22 33", "FF B1 00 00 04",
	}},
	{card: "sle4428", cardType: 16, commands: []string{
		"FF A4 00 00 01 05", "FF B0 01 00 20", "FF B1 00 00 03", "FF 20 00 00 02 01 02", "FF 20 00 00 02 FF FF",
		"FF D0 02 40 02 01 02", "FF B0 02 3E 08", "FF D1 02 40 01 01", "FF B2 02 40 01",
	}},
	{card: "24c16", cardType: 6, commands: []string{"FF A4 00 00 01 01", "FF 01 00 00 01 04", "FF B0 03 F0 10", "FF D0 01 20 03 01 02 03", "FF B0 01 1E 08"}},
	{card: "24c64", cardType: 8, commands: []string{"FF A4 00 00 01 02", "FF B0 1F 00 40", "FF D0 10 20 03 01 02 03", "FF B0 10 1E 08"}},
}

func (c *client) useMemoryCards() {
	for _, p := range acsPrograms {
		for _, mode := range []pcsc.ShareMode{pcsc.Shared, pcsc.Direct} {
			c.scene = fmt.Sprintf("%s, mode %d", p.card, mode)
			c.connect(pcsc.Direct, pcsc.NoProtocol, func(card pcsc.Card) {
				_, err := card.Control(control.SetCardType, binary.NativeEndian.AppendUint64(nil, p.cardType))
				c.note("card type", nil, err)
				_, err = card.Control(control.SetVoltage, []byte{1, 0, 0, 0})
				c.note("voltage", nil, err)
			})
			c.Load(c.t, rig.FilledCard(c.t, p.card, 1))
			c.connect(mode, pcsc.AnyProtocol, func(card pcsc.Card) {
				atr, err := card.Status()
				c.note("ATR", atr, err)
				for _, command := range p.commands {
					c.transmit(card, rig.Hex("%s", command))
				}
			})
		}
	}
}
