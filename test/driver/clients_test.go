package driver

import (
	"fmt"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual/firmware"
)

// publicProgram is what one of ten open-source programs sends, and the answers that it needs. The programs are not run.
type publicProgram struct {
	name, card, atr, setting string
	script                   func(memory []byte) []string
}

const (
	select4442 = "FF A4 00 00 01 06 -> 90 00"
	acsRight   = "FF 20 00 00 03 FF FF FF -> 90 07"
)

func reads(memory []byte, address, n int) string {
	return fmt.Sprintf("FF B0 %04X %02X -> %X 90 00", address, n&0xFF, memory[address:address+n])
}

func readsInSteps(memory []byte, step int) (lines []string) {
	for address := 0; address < len(memory); address += step {
		lines = append(lines, reads(memory, address, step))
	}
	return lines
}

func i2cWriteThenRead(address, n int, le string) []string {
	data := rig.Random(uint64(address), n)
	return []string{
		fmt.Sprintf("FF 30 00 06 %02X 01 %08X %X -> 90 00", n+5, address, data),
		fmt.Sprintf("FF 30 00 05 09 01 %08X %08X %s -> %X 90 00", address, n, le, data),
	}
}

var clients = []publicProgram{
	{name: "1 pcsc-tutorial-java", card: "sle4442", script: func(m []byte) []string {
		return []string{select4442, reads(m, 0, 32), reads(m, 32, 224), "FF B2 00 00 04 -> FF FF FF FF 90 00", "FF B1 00 00 04 -> 07 00 00 00 90 00",
			select4442, acsRight, "FF D0 00 40 04 01 02 03 04 -> 90 00"}
	}},
	{name: "2 SLE4442-Card-Manager", card: "sle4442", script: func(m []byte) []string {
		return []string{select4442, reads(m, 0, 255), "FF 20 00 00 03 31 32 33 -> 90 03", acsRight,
			"FF D0 00 00 05 48 65 6C 6C 6F -> 69 85", reads(m, 0, 255), "FF D2 00 01 03 31 32 33 -> 90 00", "FF 20 00 00 03 31 32 33 -> 90 07"}
	}},
	{name: "3 SLE5542-Python", card: "sle5542", script: func(m []byte) []string {
		return append(append([]string{select4442}, readsInSteps(m, 16)...), acsRight, "FF D0 00 10 02 AA BB -> 90 00", "FF B0 00 10 02 -> AA BB 90 00",
			"FF D1 00 10 02 AA BB -> 90 00", "FF D2 00 01 03 01 02 03 -> 90 00", "FF B1 00 00 04 -> 07 01 02 03 90 00")
	}},
	{name: "4 TsCard", card: "sle5542", atr: "3B 04 A2 13 10 91", script: func(m []byte) []string {
		return []string{select4442, reads(m, 32, 224), select4442, acsRight, select4442, "FF D0 00 20 01 55 -> 90 00", select4442, "FF D2 00 01 03 01 02 03 -> 90 00"}
	}},
	{name: "4 TsCard", card: "sle5528", atr: "3B 04 92 23 10 91", script: func(m []byte) []string {
		const select4428 = "FF A4 00 00 01 05 -> 90 00"
		return []string{select4428, reads(m, 0x120, 224), select4428, "FF 20 00 00 02 FF FF -> 90 FF", select4428, "FF D0 01 20 01 55 -> 90 00",
			select4428, "FF D2 00 01 02 01 02 -> 90 00"}
	}},
	{name: "5 module-smartcards", card: "sle4428", atr: "3B 04 92 23 10 91", script: func(m []byte) []string {
		const verify = "FF 20 00 00 02 FF FF -> 90 00"
		return []string{reads(m, 32, 250), verify, "FF D6 00 20 02 01 02 -> 90 00", verify, "FF D6 00 20 02 03 04 -> 90 00"}
	}},
	{name: "5 module-smartcards", card: "24c64", atr: "3B 04 49 32 43 2E", script: func([]byte) []string {
		// This program declares an AT24CS256, whose pages are twice as large as those of the cards that it is used with.
		return append(append([]string{"FF 30 00 04 08 01 18 40 02 00 00 80 00 -> 90 00"}, i2cWriteThenRead(32, 250, "")...), i2cWriteThenRead(282, 250, "")...)
	}},
	{name: "6 shellchocolat/sle4442", card: "sle4442", setting: "IFDMCT_VERIFY_STYLE=pcsc", script: func(m []byte) []string {
		return []string{select4442, "FF 20 00 00 03 00 00 00 -> 63 C2", "FF 20 00 00 03 FF FF FF -> 90 00", reads(m, 0, 255),
			"FF D6 00 50 04 00 00 00 00 -> 90 00", "FF B0 00 50 04 -> 00 00 00 00 90 00", "FF 21 00 00 06 FF FF FF 01 02 03 -> 90 00"}
	}},
	{name: "7 railroad", card: "24c64", script: func(m []byte) []string {
		return append([]string{"FF A4 00 00 01 02 -> 90 00"}, readsInSteps(m, 16)...)
	}},
	{name: "8 SLE4442-Manager", card: "sle4442", script: func(m []byte) []string {
		return append(append([]string{select4442}, readsInSteps(m, 32)...), acsRight, "FF B1 00 00 04 -> 07 FF FF FF 90 00", "FF B2 00 00 04 -> FF FF FF FF 90 00",
			"FF D0 00 20 02 01 02 -> 90 00", "FF D6 00 22 02 03 04 -> 90 00", "FF B0 00 20 04 -> 01 02 03 04 90 00", "FF 21 00 00 06 FF FF FF 01 02 03 -> 90 00")
	}},
	{name: "9 omnikey3021-rw", card: "sle4442", atr: "3B 04 A2 13 10 91", script: func(m []byte) []string {
		return []string{reads(m, 0, 256), rawLine("A0", "31 00 00", "07 00 00 00"), "FF 20 00 00 03 FF FF FF -> 90 00", "FF D6 00 10 01 55 -> 90 00",
			"FF 30 00 03 06 01 00 00 00 10 55 -> 90 00", "FF 3A 00 0F 03 -> 00 01 00 90 00", "FF 21 00 00 06 FF FF FF 01 02 03 -> 90 00"}
	}},
	{name: "9 omnikey3021-rw", card: "sle4428", script: func(m []byte) []string {
		return []string{reads(m, 256, 256), rawLine("A1", "CE FD 00", "FF"), "FF 20 00 00 02 00 00 -> 63 C7", "FF 21 00 00 04 FF FF 01 02 -> 90 00", "FF B0 03 FD 03 -> FF 01 02 90 00"}
	}},
	{name: "9 omnikey3021-rw", card: "24c16", script: func([]byte) []string {
		return append([]string{"FF 30 00 04 08 01 11 10 01 00 00 08 00 -> 90 00"}, i2cWriteThenRead(250, 40, "00")...)
	}},
	{name: "10 SLE4442-card-manager", card: "sle4442", script: func(m []byte) []string {
		return []string{select4442, acsRight, reads(m, 9, 1), fmt.Sprintf("FF D1 00 09 01 %02X -> 90 00", m[9]), "FF B2 00 00 04 -> FF FD FF FF 90 00"}
	}},
}

func TestClients(t *testing.T) {
	for _, reader := range rig.MemoryReaders {
		for _, c := range clients {
			card := rig.FilledCard(t, c.card, 5)
			if _, writes := rig.Reach(reader, card); !writes {
				continue // an AU952x cannot write I2C cards, and rig.Session checks that it refuses
			}
			if strings.Contains(c.name, "omnikey3021") && !rig.IsI2C(card) && rig.Model(t, reader).Family == firmware.OmnikeyFlat {
				continue // this program expects raw replies in the OMNIKEY 3021's format, which these readers do not use
			}
			rig.Run(t, reader+" "+strings.ReplaceAll(c.name, "/", "-"), func(t *testing.T) {
				script := c.script(card.Chip.Content().Memory)
				b := connected(t, reader, card, c.setting)
				if c.atr != "" {
					wantEqual(t, "ATR", fmt.Sprintf("% X", b.atr), c.atr)
				}
				b.script(script...)
			})
		}
	}
}
