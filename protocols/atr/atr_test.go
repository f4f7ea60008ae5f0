package atr_test

import (
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"ifdmct/protocols/atr"
)

func parse(text string) (atr.ATR, error) {
	raw, _ := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	return atr.Parse(raw)
}

func TestFlawsAreTolerated(t *testing.T) {
	for text, want := range map[string]atr.Flaw{
		"3B 04 60 89": atr.ShortHistory, "3B 80 01": atr.MissingCheck, "3B 80 01 00": atr.WrongCheck, "3B 00 90": atr.TrailingBytes,
		"3B 80 40 00": atr.ReservedValue, "3B 80 81 11 FF EF": atr.ReservedValue, "3B 80 81 21 F0 D0": atr.ReservedValue,
	} {
		if a, err := parse(text); err != nil || !slices.Equal(a.Flaws, []atr.Flaw{want}) {
			t.Errorf("%s: %v, %v", text, a.Flaws, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	for text, want := range map[string]error{
		"3B": atr.ErrTruncated, "3B 10": atr.ErrTruncated, "3B 80": atr.ErrTruncated, "3B 80 81 31 FE": atr.ErrTruncated,
		"A2 13 10 91": atr.ErrConvention, "3B" + strings.Repeat("00", 33): atr.ErrTooLong,
	} {
		if _, err := parse(text); !errors.Is(err, want) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestGlobalBytesAndTimes(t *testing.T) {
	a, err := parse("3F 90 94 D0 01 20 B1 80 45 1F C6 32")
	if err != nil || !a.Inverse || a.Offers(atr.T0) || a.Default() != atr.T1 || a.InitialSpeed() != 0x94 || a.Classes != atr.ClassB|atr.ClassC || a.ClockStop != 3 {
		t.Fatalf("%+v, %v", a, err)
	}
	// At 4 MHz with F = 512 and D = 8, a bit takes 16 µs.
	got := []time.Duration{a.WaitingTime(4000), a.BlockWaitingTime(a.Speed, 4000), a.CharacterWaitingTime(a.Speed, 4000)}
	if want := []time.Duration{3932160 * time.Microsecond, (1428480 + 176) * time.Microsecond, 688 * time.Microsecond}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte{0x3F, 0x90, 0x94, 0xD0, 0x01, 0x20, 0xB1, 0x80, 0x45, 0x1F, 0xC6, 0x32})
	f.Fuzz(func(t *testing.T, raw []byte) {
		a, err := atr.Parse(raw)
		if err == nil && (!a.Offers(a.Default()) || a.IFSC < 1 || a.IFSC > 254 || a.WaitingTime(1000) <= 0 || a.BlockWaitingTime(a.Speed, 1000) <= 0) {
			t.Fatalf("%+v", a)
		}
	})
}
