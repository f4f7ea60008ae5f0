package driver

import (
	"errors"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"

	"ifdmct/internal/testing/rig"
)

var logLineStart = regexp.MustCompile(`(?m)^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d{3} \[00 00\] `)

// wantLogged sends the command at the start of each line, and checks that the APDU log then has what follows the line's arrow.
func wantLogged(t *testing.T, reader, card string, lines ...string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "apdus.txt")
	b := connected(t, reader, rig.Card(t, card), "IFDMCT_APDU_LOG="+path)
	want := "# ifd-mct APDU log, format 1\n"
	for _, line := range lines {
		command, logged, _ := strings.Cut(line, " => ")
		_, err := b.Transmit(rig.Hex("%s", command))
		rig.Check(t, err)
		if strings.HasPrefix(logged, "<") {
			logged = "> " + command + " " + logged
		}
		want += strings.Replace(logged, " <", "\n<", 1) + "\n"
	}
	wantEqual(t, "the log", logLineStart.ReplaceAllString(string(rig.ReadFile(t, path)), ""), want)
}

func TestAPDULogMasksTheCodeOfA2WireCard(t *testing.T) {
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		wantLogged(t, reader, "sle4442",
			"FF B0 00 00 04 => < A2 13 10 91 90 00",
			"FF 20 00 00 03 FF FF FF => > FF 20 00 00 03 ** ** ** < 90 00",
			"FF D6 00 30 02 CA FE => < 90 00",
			"00 B0 00 30 02 => < CA FE 90 00",
			"FF D2 00 01 03 12 34 56 => > FF D2 00 01 03 ** ** ** < 90 00",
			"00 24 00 00 06 12 34 56 12 34 57 => > 00 24 00 00 06 ** ** ** ** ** ** < 90 00",
			"FF B1 00 00 04 => < 07 ** ** ** 90 00",
		)
	})
}

func TestAPDULogMasksTheCodeWithinTheMemoryOfA3WireCard(t *testing.T) {
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		wantLogged(t, reader, "sle4428",
			"FF 20 00 00 02 FF FF => > FF 20 00 00 02 ** ** < 90 00",
			"FF D0 03 FA 02 CA FE => < 90 00",
			"FF B0 03 FA 06 => < CA FE FF FF ** ** 90 00",
			"00 B0 03 FA 00 00 06 => < CA FE FF FF ** ** 90 00",
			"FF 30 00 05 09 01 00 00 03 FB 00 00 00 05 => > FF 30 00 05 09 01 00 00 03 FB 00 00 00 ** < FE FF FF ** ** 90 00",
			"FF D0 03 FD 03 FF 12 34 => > FF D0 03 FD 03 FF ** ** < 90 00",
			"FF D0 03 FE 00 00 02 12 35 => > FF D0 03 FE 00 00 02 ** ** < 90 00",
		)
	})
}

func TestAPDULogMasksACodeInACommandThatIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		wantLogged(t, "omnikey3121", "sle4442",
			"FF 20 00 00 12 34 56 => > FF 20 00 00 ** ** ** < 67 00",
			"FF 20 00 00 02 12 34 56 => > FF 20 00 00 02 ** ** ** < 67 00",
			"80 20 00 00 03 12 34 56 => > 80 20 00 00 03 ** ** ** < 6E 00",
			"FF D0 03 FE 02 12 34 => > FF D0 03 FE 02 ** ** < 6A 82",
		)
		wantLogged(t, "acr39", "24c16-atr",
			"FF D0 03 FE 02 CA FE => < 90 00",
			"FF 20 00 00 02 12 34 => > FF 20 00 00 02 ** ** < 6A 81",
		)
	})
}

func TestAPDULogMasksAllDataOfASerialCard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		wantLogged(t, "ftdi", "at88sc102", "FF B0 00 00 02 => < ** ** 90 00")
		wantLogged(t, "acr39", "at88sc102", "FF A4 00 00 01 09 => < 90 00", "FF B0 00 00 02 => < ** ** 90 00")
	})
}

func TestAPDULogMasksWhatMayBeAPIN(t *testing.T) {
	rig.Each(t, rig.ProcessorReaders(), func(t *testing.T, reader string) {
		wantLogged(t, reader, "t1",
			"80 EE 00 00 02 CA FE 00 => < CA FE 90 00",
			"00 20 00 01 02 12 34 => > 00 20 00 01 02 ** ** < 90 00",
			"80 EC 00 02 02 => < ** ** 90 00",
		)
	})
}

func TestAPDULogShowsAFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "apdus.txt")
		b := connected(t, "acr39", rig.Card(t, "sle4442"), "IFDMCT_APDU_LOG="+path)
		b.reader.Remove()
		_, err := b.Transmit(rig.Hex("FF 20 00 00 03 12 34 56"))
		wantError(t, err, "no card")
		wantEqual(t, "the log", logLineStart.ReplaceAllString(string(rig.ReadFile(t, path)), ""),
			"# ifd-mct APDU log, format 1\n> FF 20 00 00 03 ** ** **\n! "+errors.Unwrap(err).Error()+"\n")
	})
}
