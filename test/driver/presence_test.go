package driver

import (
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"ifdmct/ifdhandler"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/usbip"
)

// eventThread does what pcscd's event thread does. It sends each change of the card's presence to the returned channel.
func eventThread(t *testing.T, b *testbed) <-chan bool {
	changes, done := make(chan bool, 16), make(chan struct{})
	go func() {
		defer close(done)
		for last, first := false, true; ; first = false {
			present, err := b.Presence(b.lun)
			if err == nil && (first || present != last) {
				changes <- present
			}
			last = present
			if err != nil || b.Wait(b.lun, time.Hour) != nil {
				return
			}
		}
	}()
	t.Cleanup(func() {
		_ = b.Close(b.lun) // ends the wait
		<-done
	})
	return changes
}

func wantChanges(t *testing.T, changes <-chan bool, want ...bool) {
	t.Helper()
	for _, present := range want {
		select {
		case got := <-changes:
			wantEqual(t, "present", got, present)
		case <-time.After(rig.Patience):
			t.Fatalf("the event thread never saw present=%t", present)
		}
	}
}

func polled(t *testing.T) *virtual.Reader {
	model := rig.Model(t, "gempc-twin")
	model.Layout.NoInterrupt = true
	return virtual.NewReader(model)
}

func TestEventThreadSeesEveryChange(t *testing.T) {
	for name, reader := range map[string]*virtual.Reader{
		"interrupt": rig.Reader(t, "omnikey3121"), "legacy": rig.Reader(t, "acr38-legacy"), "polled": polled(t), "ftdi": rig.Reader(t, "ftdi"),
	} {
		rig.Run(t, name, func(t *testing.T) {
			card := map[bool]string{false: "t1", true: "sle4442"}[name == "ftdi"]
			b := open(t, reader, nil)
			changes := eventThread(t, b)
			wantChanges(t, changes, false)
			reader.Insert(rig.Card(t, card))
			wantChanges(t, changes, true)
			rig.Check(t, b.connect())
			if name != "ftdi" {
				reader.Insert(rig.Card(t, card)) // a swap; this thread asks about it before the event thread does
				b.present()
				wantChanges(t, changes, false, true)
				rig.Check(t, b.connect())
			}
			reader.Remove()
			wantChanges(t, changes, false)
			reader.Insert(rig.Card(t, card))
			wantChanges(t, changes, true)
			reader.Unplug()
			wantChanges(t, changes, false)
		})
	}
}

func TestSwapOfAnUnpoweredCard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := connected(t, "omnikey3121", rig.Card(t, "sle4442"))
		rig.Check(t, b.power(ifdhandler.PowerDown))
		changes := eventThread(t, b)
		wantChanges(t, changes, true)
		b.reader.Insert(rig.Card(t, "t1"))
		wantChanges(t, changes, false, true)
		rig.Check(t, errors.Join(b.connect(), b.echo(4)))
	})
}

func TestFTDIComesBackAfterAReplug(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := connected(t, "ftdi", rig.Card(t, "sle4442"))
		changes := eventThread(t, b)
		wantChanges(t, changes, true)
		b.reader.Unplug()
		wantChanges(t, changes, false, true)
		rig.Check(t, b.connect())
		b.script("FF B0 00 00 01 -> A2 90 00")
	})
}

func TestStopBeforeTheWaitIsRemembered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := connected(t, "omnikey3121", rig.Card(t, "t1"))
		promptly(t, func() { rig.Check(t, errors.Join(b.StopWait(0), b.Wait(0, time.Hour))) })
	})
}

func TestEventThreadThatMissesItsOrderToEndIsEnded(t *testing.T) {
	rig.Each(t, []string{"unplugged", "plugged in"}, func(t *testing.T, state string) {
		const threadKillable = 0x0FB1
		b := connected(t, "omnikey3121", rig.Card(t, "t1"))
		if state == "unplugged" {
			b.reader.Unplug()
			synctest.Wait()
			wantEqual(t, "present", b.present(), false)
		}
		_, err := b.Attribute(0, threadKillable)
		wantError(t, err, "unknown tag")
		promptly(t, func() { rig.Check(t, errors.Join(b.StopWait(0), b.Wait(0, time.Hour))) })
		wantEqual(t, "the thread is ended", errors.Is(b.Wait(0, time.Second), ifdhandler.ErrRemoved), state == "unplugged")
	})
}

// wantWaitToLast fails the test if Wait returns before its time-out. pcscd would then power an unused card down.
func wantWaitToLast(t *testing.T, b *testbed) {
	t.Helper()
	const timeout = 5 * time.Second // the time-out that pcscd uses while a card is powered and unused
	began := time.Now()
	rig.Check(t, b.Wait(0, timeout))
	if time.Since(began) < timeout {
		t.Error("the wait ended with nothing to tell")
	}
}

func TestStopIsNotKeptForTheNextCard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := connected(t, "omnikey3121", rig.Card(t, "t1"))
		wantWaitToLast(t, b)
		b.reader.Remove()
		b.awaitNotices()
		wantEqual(t, "present", b.present(), false)
		b.reader.Insert(rig.Card(t, "t1"))
		b.awaitNotices()
		rig.Check(t, b.StopWait(0))
		// The first wait ends for the removal, and the second for the new card.
		for range 2 {
			wantEqual(t, "present before pcscd has heard of the removal", b.present(), false)
			promptly(t, func() { rig.Check(t, b.Wait(0, time.Hour)) })
		}
		wantEqual(t, "present", b.present(), true)
		rig.Check(t, b.power(ifdhandler.PowerUp))
		wantWaitToLast(t, b)
	})
}

// foundBeforeItsNotice returns a testbed whose driver has found a card, although the notice of its insertion is still held back.
// deliver releases that notice.
func foundBeforeItsNotice(t *testing.T, reader string) (b *testbed, deliver func()) {
	b = open(t, rig.Reader(t, reader), nil)
	release := b.reader.HoldNotices()
	b.reader.Insert(rig.Card(t, "t1"))
	wantEqual(t, "present", b.present(), true)
	return b, func() {
		release()
		b.awaitNotices()
	}
}

func TestLateNoticeDoesNotEndTheWait(t *testing.T) {
	rig.Each(t, []string{"omnikey3121", "acr38-legacy", "au9540"}, func(t *testing.T, name string) {
		b, deliver := foundBeforeItsNotice(t, name)
		rig.Check(t, b.power(ifdhandler.PowerUp))
		deliver()
		wantWaitToLast(t, b)
	})
}

// pcscd's timer for powering down the previous card can expire just as the next card is inserted.
func TestLateNoticeIsNoSwapOfAnUntriedCard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, deliver := foundBeforeItsNotice(t, "omnikey3121")
		rig.Check(t, b.power(ifdhandler.PowerDown))
		deliver()
		wantEqual(t, "present", b.present(), true)
	})
}

func TestIdleCardCausesNoTraffic(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := connected(t, "omnikey3121", rig.Card(t, "t1"))
		before := b.reader.Stats()
		rig.Check(t, b.Wait(0, 10*time.Minute))
		wantEqual(t, "present", b.present(), true)
		wantEqual(t, "traffic", b.reader.Stats(), before)
	})
}

func TestOneFailedStatusKeepsTheCard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := open(t, polled(t), rig.Card(t, "t1"))
		rig.Check(t, b.connect())
		b.reader.Inject(usbip.Plan{Tamper: usbip.Lost})
		wantEqual(t, "present", b.present(), true)
		rig.Check(t, b.echo(4))
	})
}

func TestTwoSlotsAndTwoInterfaces(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		composite := rig.Model(t, "gempc-twin")
		composite.Layout = virtual.Layout{Interface: 1, Second: true}
		for lun, reader := range map[ifdhandler.Lun]*virtual.Reader{1: rig.Reader(t, "au9522"), 1 << 16: virtual.NewReader(composite)} {
			reader.Do(func() { reader.Socket(1).Insert(&rig.Card(t, "t0").Card) })
			first := open(t, reader, rig.Card(t, "t1"))
			second := first.sibling(lun, reader, first.name+map[bool]string{true: ":2"}[lun != 1])
			var both sync.WaitGroup
			for _, b := range []*testbed{first, second} {
				both.Go(func() {
					err := b.connect()
					for n := 1; n < 100 && err == nil; n++ {
						err = b.echo(n)
					}
					if err != nil {
						t.Errorf("Lun %X: %v", b.lun, err)
					}
				})
			}
			both.Wait()
			rig.Check(t, errors.Join(first.Close(0), second.echo(5)))
		}
	})
}

func TestMemoryCardInTheSecondSlot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader := rig.Reader(t, "au9522")
		reader.Do(func() { reader.Socket(1).Insert(&rig.Card(t, "sle4442").Card) })
		first := open(t, reader, rig.Card(t, "t1"))
		second := first.sibling(1, reader, first.name)
		rig.Check(t, errors.Join(first.connect(), second.connect(), first.echo(5)))
		second.script("FF B0 00 00 01 -> A2 90 00")
	})
}

func TestBlockedReaderHoldsNoOtherUpAndCloseEndsIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stuck := connected(t, "omnikey3121", rig.Card(t, "t1"))
		blocked, result := make(chan struct{}), make(chan error)
		stuck.reader.Inject(usbip.Plan{Tamper: usbip.Lost, After: func() { close(blocked) }})
		go func() { result <- stuck.echo(5) }()
		<-blocked

		reader := rig.Reader(t, "gempc-twin")
		reader.Insert(rig.Card(t, "t1"))
		other := stuck.sibling(1<<16, reader, stuck.readers.Add(reader))
		promptly(t, func() {
			_, err := stuck.Attribute(0, 0x0FAF) // as pcscd asks when a reader arrives
			rig.Check(t, errors.Join(err, other.connect(), other.echo(5), stuck.Close(0)))
		})
		wantError(t, <-result, "not open")
		wantEqual(t, "contacts active", locked(stuck.reader, stuck.reader.Socket(0).Active), false)
	})
}
