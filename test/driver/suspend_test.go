package driver

import (
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"ifdmct/ifdhandler"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual/usbip"
)

// This file tests imitated suspends, and an interrupt endpoint that fails. test/suspend tests real suspends of a kernel.

// onEachFamilyAndPort runs f for a port that loses its power in a suspend, and for one that keeps it.
func onEachFamilyAndPort(t *testing.T, f func(t *testing.T, reader string, losesPower bool)) {
	for _, reader := range rig.Families {
		for _, losesPower := range []bool{true, false} {
			rig.Run(t, fmt.Sprintf("%s loses power=%t", reader, losesPower), func(t *testing.T) { f(t, reader, losesPower) })
		}
	}
}

// No notice follows a swap during a suspend. If the driver still assumed the old card's address width, a write would land at the
// wrong address of the new card.
func TestCardSwappedWhileTheMachineSleepsIsDetectedAfresh(t *testing.T) {
	onEachFamilyAndPort(t, func(t *testing.T, reader string, losesPower bool) {
		old, small := rig.FilledCard(t, "24c256", 1), rig.FilledCard(t, "24c02", 2)
		if reader == "au9520" {
			old = rig.Card(t, "sle4428") // it reads only small I2C chips, and writes none
		}
		b := connected(t, reader, old)
		b.describe()
		rig.Check(t, b.power(ifdhandler.PowerDown))
		changes := eventThread(t, b)
		wantChanges(t, changes, true)

		b.readers.Suspend(b.reader, losesPower, func() { b.reader.Socket(0).Insert(&small.Card) })
		wantChanges(t, changes, false, true)
		rig.Check(t, b.connect())
		want := rig.Peek(b.reader, small).Memory
		b.script(fmt.Sprintf("FF B0 00 20 04 -> %X 90 00", want[0x20:0x24]))
		if reader != "au9520" {
			b.script("FF D6 00 20 04 01 02 03 04 -> 90 00")
			copy(want[0x20:], []byte{1, 2, 3, 4})
		}
		wantEqual(t, "the new card's memory", string(rig.Peek(b.reader, small).Memory), string(want))
		wantEqual(t, "warnings", len(b.logged()), 0)
	})
}

// The program's command comes before the driver has had any other sign of the suspend.
func TestProgramThatWakesWithTheMachineIsToldFirst(t *testing.T) {
	onEachFamilyAndPort(t, func(t *testing.T, reader string, losesPower bool) {
		b, other := connected(t, reader, rig.Card(t, "sle4442")), rig.Card(t, "sle4442")
		b.readers.Suspend(b.reader, losesPower, func() { b.reader.Socket(0).Insert(&other.Card) })
		if _, err := b.Transmit(rig.Hex(wrongVerify)); !errors.Is(err, ifdhandler.ErrNoCard) && !errors.Is(err, ifdhandler.ErrGone) {
			t.Fatalf("the command gives %v", err)
		}
		b.wantUntouched(other)
		wantEqual(t, "present", b.present(), false)
	})
}

func TestSuspendClosesACardThatStaysIn(t *testing.T) {
	onEachFamilyAndPort(t, func(t *testing.T, reader string, losesPower bool) {
		b := connected(t, reader, rig.Card(t, "sle4442"))
		b.script("00 20 00 00 03 FF FF FF -> 90 00", "FF D6 00 20 01 11 -> 90 00")
		changes := eventThread(t, b)
		wantChanges(t, changes, true)
		b.readers.Suspend(b.reader, losesPower, func() {})
		wantChanges(t, changes, false, true)
		rig.Check(t, b.connect())
		b.script("FF D6 00 20 01 22 -> 69 82", "FF B0 00 20 01 -> 11 90 00")
	})
}

// transfersIn counts the reader's USB transfers over a time.
func (b *testbed) transfersIn(d time.Duration) int {
	before := b.reader.Stats()
	time.Sleep(d)
	stats := b.reader.Stats().Since(before)
	return stats.Bulk + stats.Control
}

// Each suspend fails one read of the interrupt endpoint. Those failures must not add up until the driver gives up on notices and
// polls the reader.
func TestRepeatedSuspendsDoNotMakeTheDriverPoll(t *testing.T) {
	rig.Each(t, []string{"au9540", "acr38-legacy"}, func(t *testing.T, reader string) {
		b := open(t, rig.Reader(t, reader), nil)
		changes := eventThread(t, b)
		wantChanges(t, changes, false)
		for range 20 {
			b.readers.Suspend(b.reader, false, func() {})
			time.Sleep(2 * time.Second)
			wantEqual(t, "transfers while idle", b.transfersIn(time.Minute), 0)
		}
		b.reader.Insert(rig.Card(t, "t1"))
		wantChanges(t, changes, true)
		wantEqual(t, "warnings", len(b.logged()), 0)
	})
}

func TestReaderIsPolledOnlyWhileItsInterruptEndpointFails(t *testing.T) {
	rig.Each(t, []string{"au9540", "omnikey3121", "acr38-legacy"}, func(t *testing.T, reader string) {
		b := open(t, rig.Reader(t, reader), nil)
		changes := eventThread(t, b)
		wantChanges(t, changes, false)
		for spell := 1; spell <= 2; spell++ {
			mend := b.reader.BreakInterrupt()
			time.Sleep(time.Minute)
			b.reader.Insert(rig.Card(t, "t1"))
			wantChanges(t, changes, true)
			rig.Check(t, b.connect())
			time.Sleep(time.Minute)
			rig.Check(t, b.echo(5))
			b.reader.Remove()
			wantChanges(t, changes, false)
			wantEqual(t, "warnings", len(b.logged()), spell)
			wantError(t, b.logged()[spell-1], "so it is polled")

			b.reader.Do(b.reader.LoseNotices) // the driver must find that the endpoint works again without getting a notice
			mend()
			time.Sleep(20 * time.Second)
			wantEqual(t, "transfers once it works again", b.transfersIn(time.Minute), 0)
		}
	})
}

// Each failure may have hidden a swap, so the driver reports a removal. Unless it changed to polling, a bad cable would cause such
// removals again and again.
func TestReaderWhoseInterruptEndpointFailsNowAndThenIsPolled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := open(t, rig.Reader(t, "au9540"), rig.Card(t, "t1"))
		changes := eventThread(t, b)
		failFor := func(failures int) {
			for range failures {
				time.Sleep(3 * time.Second)
				b.reader.Do(b.reader.CorruptInterrupt)
			}
			time.Sleep(time.Second)
		}
		failFor(5)
		rig.Check(t, b.connect())
		seen := len(changes)
		failFor(50)
		rig.Check(t, b.echo(5))
		wantEqual(t, "changes", len(changes), seen)
		wantEqual(t, "warnings", len(b.logged()), 1)
	})
}

func TestFTDIAdapterThatCannotBeSetUpIsOpenedAfresh(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := connected(t, "ftdi", rig.Card(t, "sle4442"))
		// One waveform is lost. Then the first waveform of the adapter's new set-up is lost too.
		b.reader.Inject(usbip.Plan{Tamper: usbip.Lost})
		_, err := b.Transmit(rig.Hex("FF B0 00 00 01"))
		wantError(t, err, "did not answer")
		b.reader.Inject(usbip.Plan{Tamper: usbip.Lost})
		wantEqual(t, "present", b.present(), false)
		synctest.Wait()
		wantEqual(t, "the adapter is open", b.reader.Connected(), false)
		wantEqual(t, "present", b.present(), true)
		rig.Check(t, b.connect())
		b.script("FF B0 00 00 01 -> A2 90 00")
	})
}
