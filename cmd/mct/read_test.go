package main

import (
	"bytes"
	"encoding/json"
	"testing"

	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/rig"
)

func TestInfo(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		d.loadBlank("sle4442")
		d.mct("info").Want(0, "sle4442, 2-wire bus, 256 bytes", "chip maker 81, chip type 15", "Tries left:         3", "Applications:       none")
		d.load(rig.CardWithATR(t, rig.Hex("3B 80 0E 8E")))
		d.mct("info").Want(0, "T=14")
		d.loadBlank("24c02")
		d.mct("info").Want(0, "give --type")
		d.load(rig.CardWithImage(t, "sle4442", rig.Hex("A2 13 10 84 61 07 4F 09 A0 00 00 00 01")))
		d.mct("info").Want(0, "Damaged DIR:", "tag 4F claims 9 bytes")
	})
	on(t, "gempc-twin", func(_ *testing.T, d *desk) {
		d.loadBlank("t1")
		d.mct("info").Want(0, "T=1", "IFSC 254", "F=512 D=32", "300000 bit/s", `"MCT-1"`)
	})
}

func TestInfoOfAHealthCard(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		d.load(rig.CardWithImage(t, "sle4442", rig.HealthImage()))
		d.mct("info").Want(0, "Müster-Größe", "Testkasse Süd", "card maker TESTS", "Checksum:         right")

		d.load(rig.CardWithImage(t, "sle4442", bytes.Replace(rig.HealthImage(), []byte("Test\x87"), []byte("\x1b[2J\x87"), 1)))
		var report struct {
			Type         string
			Size         int
			TriesLeft    int `json:"tries_left"`
			Applications []struct {
				AID    string
				Health struct {
					Fields     map[string]string
					ChecksumOK bool `json:"checksum_ok"`
				} `json:"health_insurance"`
			}
		}
		rig.Check(t, json.Unmarshal([]byte(d.mct("info --json").Want(0).Stdout), &report))
		if a := report.Applications[0]; report.Type != "sle4442" || report.Size != 256 || report.TriesLeft != 3 || a.AID != "D27600000101" ||
			a.Health.ChecksumOK || a.Health.Fields["first_names"] != "\x1bÄ2J" {
			t.Errorf("%+v", report)
		}
		// A card's escape character must not reach the terminal.
		d.mct("info").Want(0, `\x1b`).Lacks("\x1b")
		d.load(rig.CardWithImage(t, "sle4428", rig.MultiApplicationImage()))
		d.mct("info").Want(0, `\x1b`).Lacks("\x1b")
	})
}

func TestReadOfARange(t *testing.T) {
	on(t, "acr39", func(_ *testing.T, d *desk) {
		d.loadBlank("sle4442")
		d.mct("read --offset 6 --length 2 --json").Want(0, `"data": "8115"`, `"offset": 6`)
		d.mct("read --offset 250 --length 7").Want(2, "past the 256 bytes")
		d.mct("read --length 010").Want(2, "hex or decimal")
		d.mct("read --encoding klingon").Want(2, "no encoding")
		d.mct("read --app F000000001").Want(2, "mct app list")

		d.mct("read --offset 64 --length 8 -o part.hex").Want(0).Warns("--offset 0x40", "--format dump")
		d.mct("read --offset 64 --length 8 -f dump -o part.hex").Want(0).Lacks("Warning")
		d.mct("write part.hex").Want(0, "at 0x40-0x47").Lacks("Warning")
	})
}

func TestWholeReadProvesTheSizeOrSaysThatItCannot(t *testing.T) {
	onEach(t, []string{"omnikey3121", "acr39", "acr38-legacy", "au9540", "ftdi"}, func(t *testing.T, d *desk) {
		card := rig.Card(t, "24c64")
		memory := card.Chip.Content().Memory
		copy(memory, rig.Random(1, 64))
		copy(memory[0x1000:], memory[:64])
		memory[0x1F00] = 0x42
		peek := d.load(card)
		d.mct("info").Want(0, "not proven")
		d.mct("read -o card.bin").Want(0).Warns("Saved 8192 bytes of the 24c64 to card.bin: 0x00-0x1FFF", "cannot be proven")
		rig.WantBytes(t, "what was saved", peek().Memory, rig.ReadFile(t, "card.bin"))
		d.mct("info -t 24c32").Want(0)
		d.mct("read -o half.bin").Want(0).Warns("an earlier --type")
	})
}

func TestFullI2CCardIsNotCalledBlank(t *testing.T) {
	onEach(t, []string{"acr39", "omnikey3121"}, func(_ *testing.T, d *desk) {
		d.loadBlank("24c02", rig.Random(1, 256)...)
		d.mct("read").Lacks("blank")
	})
}

func TestAT88SC102(t *testing.T) {
	on(t, "acr39", func(t *testing.T, d *desk) {
		card := rig.Card(t, "at88sc102")
		copy(card.Chip.Content().Memory[0x16:], []byte{0xFD, 0xFF, 0xCA, 0xFE})
		d.load(card)
		d.mct("info").Want(0, "at88sc102, bit-serial bus, 196 bytes", "Tries left:         4")
		d.mct("read -f hex --offset 0x18 --length 2").Want(0, "FF FF")
		d.mct("read -f hex --offset 0x18 --length 2 --code 0F0F").Want(0, "CA FE")
		d.mct("write --data 00 --offset 0xB0").Want(5, "only be read")
		d.mct("verify --code 0000").Want(4, "tries left: 3")
		d.mct("verify --code 0F0F").Want(5, "--insist")
		d.mct("verify --code 0F0F --insist").Want(4, "tries left: 2")
	})
}

func TestPhoneCard(t *testing.T) {
	onEach(t, []string{"acr38", "acr38-legacy", "ftdi"}, func(_ *testing.T, d *desk) {
		d.loadBlank("sle4436")
		d.mct("info").Want(0, "give --type")
		d.mct("info --type sle4436").Want(0, "Units left:         1228")
		d.loadBlank("sle4436")
		d.mct("read --type sle4436 -f hex").Want(0, "07 3C 85 92 01 02 03 04 00 C0 E0 80 F0")
	})
	on(t, "au9540", func(_ *testing.T, d *desk) {
		d.loadBlank("sle4436")
		d.mct("read --type sle4436").Want(5, "cannot do that")
	})
}

func TestNoUsableCard(t *testing.T) {
	on(t, "omnikey3121", func(_ *testing.T, d *desk) {
		d.mct("info").Want(3, "Insert one")
		d.loadBlank("t0")
		d.mct("read").Want(3, "processor card")
		d.mct("read --reader nothing").Want(3, "no reader is called")

		const noService pcsc.Error = 0x8010001D
		d.pcscd = func() (pcsc.Context, error) { return nil, noService }
		d.mct("info").Want(3, "systemctl start pcscd")
		d.mct("readers").Want(3).Lacks("Plug")
		d.mct("doctor --json").Want(1).Prints(`"id": "pcscd"`, `"remedy"`)
	})
	on(t, "gempc-twin", func(_ *testing.T, d *desk) {
		d.loadBlank("sle4442")
		d.mct("info").Want(3, "no known way")
	})
}

func TestReadersSaysWhatEachCanDo(t *testing.T) {
	on(t, "au9520", func(_ *testing.T, d *desk) {
		d.loadBlank("sle4442")
		d.mct("readers").Want(0, "058f:9520", "ifd-mct", "read only", "short APDUs only")
	})
}
