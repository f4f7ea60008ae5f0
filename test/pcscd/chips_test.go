//go:build pcscd

package pcscd

import (
	"testing"

	"ifdmct/internal/testing/rig"
)

func TestToolWritesABlankI2CCardWithoutAType(t *testing.T) {
	inTempDir(t)
	write(t, "data.bin", rig.Random(1, 700))
	for _, reader := range []string{"omnikey3121", "acr39", "scr3310"} {
		for _, card := range []string{"24c16", "24c64"} {
			sh(t, "rm -f card.bin; mct virtual -r %s -c %s --image card.bin -- mct write data.bin; cmp -n 700 card.bin data.bin", reader, card).want(0, "Wrote")
		}
	}
	sh(t, "rm card.bin; mct virtual -c 24c02 --image card.bin -- mct write data.bin").want(5, "past the end", "Nothing was written")
	sh(t, `tr -d '\377' <card.bin | wc -c`).want(0, "0\n")
}

func TestToolOnAnAT88SC102(t *testing.T) {
	inTempDir(t)
	memory := rig.Card(t, "at88sc102").Chip.Content().Memory
	copy(memory[0x16:], []byte{0xFD, 0xFF, 0xCA, 0xFE})
	write(t, "card.bin", memory)
	const mct = "mct virtual -r acr39 -c at88sc102 --image card.bin -- mct "
	sh(t, mct+"info").want(0, "at88sc102, bit-serial bus, 196 bytes", "Tries left:         4")
	sh(t, mct+"read -f hex --offset 0x18 --length 2").want(0, "FF FF")
	sh(t, mct+"read -f hex --offset 0x18 --length 2 --code 0F0F").want(0, "CA FE")
	sh(t, mct+"write --data 00 --offset 0xB0").want(5, "only be read")
	sh(t, mct+"verify --code 0000").want(4, "tries left: 3")
	sh(t, mct+"verify --code 0F0F").want(5, "--insist")
	sh(t, mct+"verify --code 0F0F --insist").want(4, "tries left: 2")
}

func TestToolOnAPhoneCard(t *testing.T) {
	for _, reader := range []string{"acr38", "acr38-legacy", "ftdi"} {
		mct := "mct virtual -c sle4436 -r " + reader + " -- mct "
		sh(t, "%s info", mct).want(0, "give --type")
		sh(t, "%s info --type sle4436", mct).want(0, "Units left:         1228")
		sh(t, "%s read --type sle4436 -f hex", mct).want(0, "07 3C 85 92 01 02 03 04 00 C0 E0 80 F0")
	}
	sh(t, "mct virtual -c sle4436 -r au9540 -- mct read --type sle4436").want(5, "cannot do that")
}
