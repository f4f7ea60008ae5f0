package driver

import (
	"errors"
	"testing"
	"testing/synctest"

	"ifdmct/ifdhandler"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/usbip"
)

// This file tests faults that occur while a card is being started, or in the answers that follow. test/pcscd/starts_test.go has
// a sweep that fails each step of a start in turn.

var bothProtocols = rig.Hex("3B 80 80 01 01")

// One USB failure while a card is being started must not leave it unresponsive until it is inserted again. That happens if the
// driver powers the card down while pcscd assumes that it is still powered.
func TestNextConnectWorksAfterOneFailedStart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := open(t, rig.Reader(t, "scr3310"), rig.CardWithATR(t, rig.Hex("3B 02 14 50")))
		rig.Check(t, b.power(ifdhandler.PowerUp))
		b.reader.Inject(usbip.Plan{Tamper: usbip.StallIn})
		wantError(t, b.SetProtocol(0, ifdhandler.T0), "starting T=0")
		// pcscd believes that the card is still powered, so it sets the protocol again without a power-up.
		wantEqual(t, "present", b.present(), true)
		rig.Check(t, errors.Join(b.SetProtocol(0, ifdhandler.T0), b.echo(5)))
	})
}

// A card could not be connected to, because its reader refused SetParameters. A reader at APDU level runs the protocol itself,
// so the driver can ignore that refusal.
//
// Source: https://github.com/LudovicRousseau/CCID/issues/162
func TestCardConnectsThoughAnAPDULevelReaderRefusesSetParameters(t *testing.T) {
	rig.Each(t, []string{"au9540", "omnikey3121", "au9520"}, func(t *testing.T, name string) {
		model := rig.Model(t, name)
		model.Flaws.RefusesParameters = true
		for _, atr := range [][]byte{bothProtocols, withTCK("3B 90 95 80 01"), withTCK("3B 90 96 01")} {
			b := open(t, virtual.NewReader(model), rig.CardWithATR(t, atr))
			rig.Check(t, b.connect())
			wantEqual(t, "protocol", b.protocol, ifdhandler.T1)
			b.script("80 EC 00 02 02 -> 00 01 90 00")
		}
	})
}

// The Oz776 cannot switch a card to its second protocol, so a card that offers T=0 and T=1 failed in it. The driver must refuse
// T=1 in the way that makes pcscd fall back to T=0.
//
// Source: https://github.com/LudovicRousseau/CCID/commit/70dfb41
func TestReaderThatCannotSwitchProtocolsFallsBackToTheFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := open(t, rig.Reader(t, "oz776"), rig.CardWithATR(t, bothProtocols))
		sent := record(b.reader)
		rig.Check(t, b.connect())
		wantEqual(t, "protocol", b.protocol, ifdhandler.T0)
		wantEqual(t, "PPS requests", count(sent(), xfrBlock), 0)
		rig.Check(t, b.echo(5))

		// A reader with the same fault, of which the catalogue knows nothing.
		model := rig.Model(t, "gempc-twin")
		model.Flaws.NoPPS = true
		b = open(t, virtual.NewReader(model), rig.CardWithATR(t, bothProtocols))
		rig.Check(t, b.connect())
		wantEqual(t, "protocol", b.protocol, ifdhandler.T0)
		rig.Check(t, b.echo(5))
	})
}

// An Oz776 now and then sent no USB answer to a T=1 block. The driver treats that as a T=1 time-out, and asks the card to repeat
// its block.
//
// Source: https://github.com/LudovicRousseau/CCID/pull/18
func TestLostT1AnswerIsRecoveredWithoutRunningTheCommandTwice(t *testing.T) {
	rig.Each(t, []string{"oz776", "gempc-twin", "acr38-legacy"}, func(t *testing.T, name string) {
		card := rig.CardWithATR(t, rig.Hex("3B 80 81 31 FE 45 8B"))
		b := connected(t, name, card)
		b.reader.Inject(usbip.Plan{Tamper: usbip.Lost})
		rig.Check(t, b.echo(5))
		wantEqual(t, "the fault is still to come", b.reader.Disarm(), false)
		wantEqual(t, "commands run", locked(b.reader, func() int { return card.CPU.Executed }), 1)
	})
}

// An ACR39U padded an answer with zeros to 20,480 bytes. The next APDU reached the card, but its call failed.
//
// Source: https://github.com/acshk/acsccid/issues/19
func TestZerosAfterAnAnswerDoNotFailTheNextAPDU(t *testing.T) {
	rig.Each(t, []string{"acr39", "omnikey3121", "au9520", "acr38-legacy"}, func(t *testing.T, name string) {
		for _, size := range []int{128, 20480, 65536} {
			b := connected(t, name, rig.Card(t, "t0"))
			b.reader.Inject(usbip.Plan{Rewrite: func(answer []byte) []byte { return append(answer, make([]byte, size-len(answer))...) }})
			rig.Check(t, errors.Join(b.echo(0x27), b.echo(5)))
		}
	})
}
