package driver

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"ifdmct/ifdhandler"
	"ifdmct/internal/driver/control"
	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/usbip"
)

// This file tests swaps that are hard for the driver to notice. swapmix_test.go combines such swaps at random.

const wrongVerify = "FF 20 00 00 03 12 34 56"

// wantRefused sends a command that is meant for a card that has left, and checks that it fails with ErrNoCard.
func (b *testbed) wantRefused(command string) {
	b.t.Helper()
	if answer, err := b.Transmit(rig.Hex("%s", command)); !errors.Is(err, ifdhandler.ErrNoCard) {
		b.t.Fatalf("%s after a swap gives % X, %v", command, answer, err)
	}
}

// wantRemovalShown checks that the driver reports the card as absent once, and then as present. The testbed must have
// no event thread.
func (b *testbed) wantRemovalShown() {
	b.t.Helper()
	wantEqual(b.t, "present at first", b.present(), false)
	wantEqual(b.t, "present after that", b.present(), true)
}

func (b *testbed) wantUntouched(card *virtual.Card) {
	b.t.Helper()
	wantEqual(b.t, "the other card's error counter", rig.Peek(b.reader, card).Counter, 0x07)
}

func TestVirtualReadersPowerANewCardWhereTheirDescriptorSaysSo(t *testing.T) {
	for _, name := range rig.ProcessorReaders() {
		reader := rig.Reader(t, name)
		reader.Insert(rig.Card(t, "t1"))
		wantEqual(t, name+" has powered it", locked(reader, reader.Socket(0).Active), rig.PowersCards(reader))
	}
}

func TestSwapWithOneNoticeOnAReaderThatPowersCards(t *testing.T) {
	rig.Each(t, []string{"au9540", "ak9563", "au9520", "au9522"}, func(t *testing.T, name string) {
		for _, doubts := range [][]doubt.Name{nil, {doubt.AlcorMemoryModeWaits}} {
			b, other := open(t, rig.Reader(t, name, doubts...), rig.Card(t, "sle4442")), rig.Card(t, "sle4442")
			rig.Check(t, b.connect())
			b.reader.Insert(other)
			wantEqual(t, "the new card is on", locked(b.reader, b.reader.Socket(0).Active), doubts == nil)
			b.awaitNotices()
			b.wantRefused(wrongVerify)
			b.wantUntouched(other)
			b.wantRemovalShown()

			// The driver must not mistake the notice of a second swap for that of this card's insertion, however soon it comes.
			rig.Check(t, b.connect())
			b.reader.Insert(rig.Card(t, "sle4442"))
			b.awaitNotices()
			b.wantRefused(wrongVerify)
		}

		b, other := connected(t, name, rig.Card(t, "t1")), rig.Card(t, "t1")
		b.reader.Insert(other)
		b.awaitNotices()
		b.wantRefused(wrongVerify)
		wantEqual(t, "commands that the other card has run", locked(b.reader, func() int { return other.CPU.Executed }), 0)
	})
}

func TestFailedQueryDoesNotLoseASwap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := connected(t, "omnikey3121", rig.Card(t, "sle4442"))
		time.Sleep(time.Minute) // a notice just after the power-up would need no query
		b.reader.Insert(rig.Card(t, "sle4442"))
		b.awaitNotices()
		b.reader.Inject(usbip.Plan{Tamper: usbip.Lost})
		sent := record(b.reader)
		_, err := b.Transmit(rig.Hex(wrongVerify))
		wantError(t, err, "did not answer")
		wantEqual(t, "commands sent", count(sent(), xfrBlock), 0)
		_, _ = b.Power(0, ifdhandler.PowerDown) // a power-down removes the only other sign of the swap: that the new card is off
		b.wantRemovalShown()
	})
}

func TestSwapWhoseNoticeComesAfterWeHavePoweredTheNewCard(t *testing.T) {
	rig.Each(t, []string{"omnikey3121", "acr39", "acr38-legacy", "scr3310", "au9540"}, func(t *testing.T, name string) {
		b := open(t, rig.Reader(t, name), nil)
		b.load(rig.FilledCard(t, "24c256", 1))
		rig.Check(t, errors.Join(b.connect(), b.power(ifdhandler.PowerDown)))
		release := b.reader.HoldNotices()
		b.reader.Insert(rig.FilledCard(t, "24c02", 2))
		rig.Check(t, b.connect())
		release()
		b.awaitNotices()
		b.wantRefused("FF D6 00 20 04 01 02 03 04")
		b.wantRemovalShown()
	})
}

func TestResetDoesNotHideASwap(t *testing.T) {
	rig.Each(t, []string{"t1", "sle4442"}, func(t *testing.T, card string) {
		for _, action := range []ifdhandler.Action{ifdhandler.Reset, ifdhandler.PowerDown} {
			b := connected(t, "omnikey3121", rig.Card(t, card))
			b.reader.HoldNotices()
			b.reader.Insert(rig.Card(t, card))
			wantError(t, b.power(action), "no card")
			b.wantRemovalShown()
		}
	})
}

func TestAnnouncedTypeEndsWithItsCard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const wideI2C = 9
		b := connected(t, "acr39", rig.Card(t, "24c256"))
		rig.Check(t, b.power(ifdhandler.PowerDown))
		_, err := b.Control(0, control.SetCardType, []byte{wideI2C})
		rig.Check(t, err)
		b.load(rig.Card(t, "24c02"))
		rig.Check(t, b.connect())
		wantEqual(t, "address bytes of the new card", b.describe().Type.AddressBytes, 0)
	})
}

func TestOwnNoticeInTheMiddleOfAPowerActionIsNoSwap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, deliver := foundBeforeItsNotice(t, "omnikey3121")
		rig.Check(t, b.power(ifdhandler.PowerUp))
		time.AfterFunc(1500*time.Microsecond, deliver) // after the status query
		rig.Check(t, b.power(ifdhandler.PowerDown))
		wantEqual(t, "present", b.present(), true)

		// The card is detected again, and still gets the type that a program has announced.
		const wideI2C = 9
		b = open(t, rig.Reader(t, "acr39"), nil)
		time.AfterFunc(1500*time.Microsecond, b.reader.HoldNotices())
		b.reader.Insert(rig.Card(t, "24c256"))
		_, err := b.Control(0, control.SetCardType, []byte{wideI2C})
		rig.Check(t, errors.Join(err, b.connect()))
		wantEqual(t, "address bytes", b.describe().Type.AddressBytes, 2)
	})
}

func TestCommandThatPcscdHasAlreadyLetThroughFindsNoCard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := connected(t, "au9540", rig.Card(t, "sle4442"))
		changes := eventThread(t, b)
		wantChanges(t, changes, true)
		b.reader.Insert(rig.Card(t, "sle4442"))
		wantChanges(t, changes, false)
		time.Sleep(200 * time.Millisecond)
		b.wantRefused(wrongVerify)
		wantChanges(t, changes, true)
	})
}

func TestPolledSlotThatNobodyHasLookedAtForgetsItsCard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, other := connected(t, "ftdi", rig.Card(t, "sle4442")), rig.Card(t, "sle4442")
		wantWaitToLast(t, b)
		b.script("FF B0 00 00 01 -> A2 90 00")
		b.reader.Insert(other) // while pcscd is stopped
		time.Sleep(3 * time.Second)
		b.wantRefused(wrongVerify)
		b.wantUntouched(other)
	})
}
