package driver

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"ifdmct/ifdhandler"
	"ifdmct/internal/driver/control"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/cpu"
	"ifdmct/internal/virtual/usbip"
)

// This file tests cases in which libccid or acsccid waits a long time, or carries on after the reader has refused something. The
// driver must do the same. docs/parity.md lists the remaining differences.

func isKind(kind byte) func([]byte) bool {
	return func(command []byte) bool { return command[0] == kind }
}

const (
	powerOnCommand       = 0x62
	powerOffCommand      = 0x63
	setParametersCommand = 0x61
)

// A T=1 command on an ACR3901U takes 65 s, which is longer than our default time-out. We assume that the reader does not pass on
// the card's requests for more time. The driver must wait for it, as libccid and acsccid do, unless the user has lowered the
// time-out.
//
// Source: https://github.com/acshk/acsccid/commit/66520ad
func TestLongCommandIsAwaitedThoughTheReaderHidesRequestsForTime(t *testing.T) {
	slowT1, defaultT1 := rig.Hex("3B B9 18 00 81 31 FE 9E 80 73 FF 61 40 83 00 00 00 DF"), withTCK("3B 80 01")
	for name, c := range map[string]struct {
		reader string
		atr    []byte
		takes  time.Duration
	}{
		"the report":                  {"acr3901", slowT1, 65 * time.Second},
		"APDU level, as libccid":      {"omnikey3121", slowT1, 65 * time.Second},
		"TPDU level, as libccid":      {"gempc-twin", defaultT1, 160 * time.Second},
		"APDU level, as acsccid":      {"acr3901", slowT1, 9 * time.Minute},
		"T=0, as acsccid":             {"acr39", rig.Hex("3B 00"), 9 * time.Minute},
		"T=0 before CCID, as acsccid": {"acr38-legacy", rig.Hex("3B 00"), 9 * time.Minute},
	} {
		rig.Run(t, name, func(t *testing.T) {
			card := rig.CardWithATR(t, c.atr)
			blocks := blocksTo(card)
			b := connected(t, c.reader, card)
			b.reader.Inject(usbip.Plan{Delay: c.takes})
			b.script("80 EC 00 02 02 -> 00 01 90 00")
			wantEqual(t, "it has waited, and not asked again", len(*blocks) <= 2, true)

			b = connected(t, c.reader, rig.CardWithATR(t, c.atr), "IFDMCT_TIMEOUT=10s")
			b.reader.Inject(usbip.Plan{Tamper: usbip.Lost, Again: 100})
			began := time.Now()
			wantError(t, b.echo(1), "")
			wantEqual(t, "a lowered time-out holds", time.Since(began) < 2*time.Minute, true)
		})
	}
}

// A card can be very slow to give its ATR, so libccid waits 60 s for a power-on. The driver must be as patient with each command
// that involves the card.
//
// Source: https://github.com/LudovicRousseau/CCID/commit/5085b8e
func TestSlowAnswerToAnyCommandThatTouchesTheCardIsAwaited(t *testing.T) {
	for name, kind := range map[string]byte{"power-on": powerOnCommand, "parameters": setParametersCommand, "power-off": powerOffCommand, "escape": escape} {
		rig.Run(t, name, func(t *testing.T) {
			card := rig.Card(t, "t1")
			b := open(t, rig.Reader(t, "gempc-twin"), card)
			sent := record(b.reader)
			b.reader.Inject(usbip.Plan{Only: isKind(kind), Delay: 59 * time.Second})
			rig.Check(t, errors.Join(b.connect(), b.echo(5)))
			_, err := b.Control(0, control.Escape, []byte{0x02})
			rig.Check(t, errors.Join(err, b.power(ifdhandler.PowerDown)))
			wantEqual(t, "times sent", count(sent(), kind), 1)
		})
	}
	rig.Run(t, "a raised time-out", func(t *testing.T) {
		b := open(t, rig.Reader(t, "gempc-twin"), rig.Card(t, "t1"), "IFDMCT_TIMEOUT=3m")
		b.reader.Inject(usbip.Plan{Only: isKind(powerOnCommand), Delay: 2 * time.Minute})
		rig.Check(t, b.connect())
	})
}

// A card was unresponsive because its reader refused one field of SetParameters. libccid goes on after such a refusal. The
// choice of reader and field here is our assumption.
//
// Source: https://github.com/LudovicRousseau/CCID/commit/688d0f0
func TestCardStartsThoughTheReaderCannotChangeOneParameter(t *testing.T) {
	const ifscField = 0x0F
	specific, negotiable := rig.Hex("3B F0 12 00 FF 91 81 B1 7C 45 1F 03 99"), withTCK("3B 90 13 01")
	rig.Each(t, []string{"scr3310", "gempc-twin"}, func(t *testing.T, name string) {
		model := rig.Model(t, name)
		model.Flaws.FixedField = ifscField
		for _, atr := range [][]byte{specific, negotiable} {
			card := rig.CardWithATR(t, atr)
			b := open(t, virtual.NewReader(model), card)
			rig.Check(t, errors.Join(b.connect(), b.echo(200)))
			wantEqual(t, "speed", locked(b.reader, card.CPU.Speed), cpu.Speed(atr[2]))
		}

		// If the reader has applied none of the parameters, the driver must not assume that it has changed speed.
		model.Flaws.TakesNoneOfIt = true
		b := open(t, virtual.NewReader(model), rig.CardWithATR(t, negotiable))
		rig.Check(t, errors.Join(b.connect(), b.echo(200)))
		wantError(t, open(t, virtual.NewReader(model), rig.CardWithATR(t, specific)).connect(), "out of reach")
	})
}

func TestCardIsTriedSlowerAfterAStartThatGetsNoAnswer(t *testing.T) {
	for name, kind := range map[string]byte{"PPS": xfrBlock, "parameters": setParametersCommand} {
		rig.Run(t, name, func(t *testing.T) {
			b := open(t, rig.Reader(t, "gempc-twin"), rig.CardWithATR(t, withTCK("3B 90 13 01")))
			b.reader.Inject(usbip.Plan{Only: isKind(kind), Tamper: usbip.Lost})
			rig.Check(t, errors.Join(b.connect(), b.echo(5)))
		})
	}
}

func TestACSReadersRepeatAFailedPowerOn(t *testing.T) {
	rig.Each(t, []string{"acr38", "acr39", "acr3901", "acr38-legacy"}, func(t *testing.T, name string) {
		card := rig.Card(t, "t1")
		card.CPU.Only, card.CPU.GarbledResets = 1, 1 // the card works at only one voltage, so trying the others does not help
		rig.Check(t, connected(t, name, card).echo(5))
	})
}

func TestOddAnswersThatLibccidTakes(t *testing.T) {
	withTail := func(tail ...byte) func([]byte) []byte {
		return func(answer []byte) []byte {
			answer[1] += byte(len(tail))
			return append(answer, tail...)
		}
	}
	for name, plan := range map[string]usbip.Plan{
		"an ATR of more than 33 bytes": {Only: isKind(powerOnCommand), Rewrite: withTail(make([]byte, 30)...)},
		"a byte after every T=1 block": {Only: func(m []byte) bool { return m[0] == xfrBlock && m[10] == 0 }, Again: 100, Rewrite: withTail(0x55)},
		"a status for parameters": {Only: isKind(setParametersCommand), Rewrite: func(answer []byte) []byte {
			return append([]byte{0x81, 0, 0, 0, 0}, answer[5:10]...)
		}},
	} {
		rig.Run(t, name, func(t *testing.T) {
			b := open(t, rig.Reader(t, "gempc-twin"), rig.Card(t, "t1"))
			b.reader.Inject(plan)
			promptly(t, func() { rig.Check(t, errors.Join(b.connect(), b.echo(5))) })
		})
	}
}

// A card in an SCR3310 restarted during a VERIFY, and its ATR arrived in place of the answer. Recovering by T=1's rules would
// run the VERIFY twice. We assume that the card then goes on at the same speed.
//
// Source: the gnupg-users mailing list, 2009-September/037365
func TestCardThatRestartsDuringACommandFailsTheCallAndIsNotSentItAgain(t *testing.T) {
	verify := rig.Hex("00 20 00 81 06 31 32 33 34 35 36")
	rig.Each(t, []string{"scr3310", "oz776"}, func(t *testing.T, name string) {
		for earlier := range 2 { // for either sequence number
			card := rig.CardWithATR(t, rig.Hex("3B 80 81 31 FE 45 8B"))
			b := connected(t, name, card)
			for range earlier {
				rig.Check(t, b.echo(1))
			}
			b.reader.Do(func() { card.CPU.Restarts = true })
			_, err := b.Transmit(verify)
			wantError(t, err, "restarted")
			wantEqual(t, "commands run", locked(b.reader, func() int { return card.CPU.Executed }), earlier+1)
			b.wantRemovalShown()
			rig.Check(t, errors.Join(b.connect(), b.echo(5)))
		}
	})
}

func TestATRThatAReaderPassesOnAsAnAnswerIsNoAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		atr := rig.Hex("3B 02 90 00") // like many ATRs, this one ends in 90 00, which looks like a success
		for _, name := range []string{"omnikey3121", "gempc-twin"} {
			b := connected(t, name, rig.CardWithATR(t, atr))
			b.reader.Inject(usbip.Plan{Rewrite: func(answer []byte) []byte {
				answer[1] = byte(len(atr))
				return append(answer[:10], atr...)
			}})
			wantError(t, b.echo(5), "restarted")
			b.wantRemovalShown()
		}
	})
}
