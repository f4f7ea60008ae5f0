package flaw_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual/chip"
	"ifdmct/internal/virtual/flaw"
)

func TestTableIsDocumented(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/virtual.md")
	rig.Check(t, err)
	for _, f := range flaw.Table {
		row := fmt.Sprintf("| `%s` | %s | %s | %s |", f.Usage(), f.Cards.Name, f.Effect, f.Evidence)
		if f.Evidence == "" || !strings.Contains(string(manual), row) {
			t.Errorf("this row is missing from the manual, or has no evidence:\n%s", row)
		}
	}
}

func TestBadFlawIsRefusedWithItsCause(t *testing.T) {
	for _, c := range []struct{ card, flaw, cause string }{
		{"sle4442", "worn", "no flaw"},
		{"sle4442", "page", "flaw of I2C cards"},
		{"24c02", "half-address=ff", "24C32 and larger"},
		{"t1", "wrong-bit=1", "flaw of memory cards"},
		{"sle4442", "wrong-bit", "needs a value"},
		{"sle4442", "wrong-bit=0", "from 1 up"},
		{"sle4442", "wrong-bit=1:x", "BIT must be a number"},
		{"sle4442", "contact-opens=-1", "from 0 up"},
		{"sle4442", "stuck-bit=0x100", "from 0 to 255"},
		{"sle4428", "stuck-code-bit=3", "from 1 to 2"},
		{"sle4442", "stuck-counter-bit=3", "from 0 to 2"},
		{"sle4442", "header=100", "two hex digits"},
		{"24c02", "page=6", "power of two"},
		{"24c02", "fram=1", "takes no value"},
		{"24c64", "half-address=odd", "high, low"},
	} {
		if err := flaw.Apply(rig.Card(t, c.card), c.flaw); !strings.Contains(fmt.Sprint(err), c.cause) {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestContactIsOpenForTheStepsGiven(t *testing.T) {
	for flaws, want := range map[string]string{
		"contact-opens":                    "ooooo",
		"contact-opens=2":                  "..ooo",
		"contact-closes=2":                 "oo...",
		"contact-opens=1 contact-closes=3": ".oo..",
		"contact-closes=1 contact-opens=3": "o..oo",
	} {
		card := rig.Card(t, "sle4442")
		rig.Check(t, flaw.Apply(card, strings.Fields(flaws)...))
		got := ""
		for range len(want) {
			for _, p := range []chip.Pins{{VCC: true}, {VCC: true, RST: true}} {
				card.Contact.Drive(card.Chip, 0, p)
			}
			got += map[bool]string{true: "o", false: "."}[card.Contact.IsOpen()]
		}
		if got != want {
			t.Errorf("%s: open at %s, want %s", flaws, got, want)
		}
	}
}
