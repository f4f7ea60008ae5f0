package driver

import (
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"ifdmct/ifdhandler"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/chip"
	"ifdmct/internal/virtual/cpu"
	"ifdmct/internal/virtual/usbip"
	"ifdmct/protocols/processor"
)

// This file recreates faults that users of other drivers have met, and checks that this driver handles them. The comment of such
// a test says what happened, and links to the public report.

const (
	setParameters = 0x61
	escape        = 0x6B
	xfrBlock      = 0x6F
)

// Users of an ACR38U saw the ATR of their memory card, but could not connect to it. The reader refuses SetParameters for such a
// card, and pcscd 1.9.1 made that refusal fatal.
//
// Source: https://github.com/LudovicRousseau/PCSC/issues/103
func TestMemoryCardConnectsThoughTheReaderRefusesSetParameters(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := open(t, rig.Reader(t, "acr38"), rig.Card(t, "sle4442"))
		sent := record(b.reader)
		rig.Check(t, b.connect())
		b.script("FF A4 00 00 01 06 -> 90 00", "FF B0 00 00 04 -> A2 13 10 91 90 00")
		wantEqual(t, "SetParameters sent, and its refusal ignored", count(sent(), setParameters), 1)

		b.load(overwritten(t, "sle4442", "17 04 FF FF"))
		rig.Check(t, b.connect())
		b.script("FF A4 00 00 01 06 -> 90 00", "FF B0 00 00 04 -> 17 04 FF FF 90 00")
	})
}

func overwritten(t rig.T, name, header string) *virtual.Card {
	card := rig.Card(t, name)
	copy(card.Chip.Content().Memory, rig.Hex("%s", header))
	return card
}

// A memory card worked on Windows, but would not connect on Linux. The reader answers SetParameters with the error "card mute",
// although the card is there.
//
// Source: https://github.com/LudovicRousseau/CCID/pull/30
func TestMuteReplyToSetParametersFailsOnlyIfTheCardIsGone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// The driver sends SetParameters to this reader only if the card's header is unknown.
		b := connected(t, "acr39", overwritten(t, "sle4442", "17 04 FF FF"))
		b.script("FF A4 00 00 01 06 -> 90 00")

		b.load(overwritten(t, "sle4442", "17 04 FF FF"))
		b.reader.Do(func() {
			rig.CCID(b.reader).OnCommand = func(m []byte) {
				if m[0] == setParameters {
					b.reader.Socket(0).Insert(nil)
				}
			}
		})
		wantEqual(t, "no card", errors.Is(b.connect(), ifdhandler.ErrNoCard), true)
	})
}

// Two SLE4442 cards in a Cherry ST-1144 stopped responding after a write. We infer that the write had changed their headers.
//
// Source: https://github.com/LudovicRousseau/pyscard/issues/137
func TestHeaderIsGuardedAndCanBeRepaired(t *testing.T) {
	rig.Run(t, "st1144", func(t *testing.T) {
		b := connected(t, "st1144", rig.Card(t, "sle4442"))
		b.script("FF 20 00 00 03 FF FF FF -> 90 00", "FF D6 00 00 04 48 65 6C 6C -> 69 85", "FF D6 00 00 05 A2 13 10 91 55 -> 90 00",
			"FF 4C 03 00 -> 90 00", "FF D6 00 00 01 48 -> 90 00", "FF D6 00 01 01 65 -> 69 85")
		wantError(t, b.power(ifdhandler.Reset), "does not answer") // this reader reports a card with an unknown header as mute
		wantEqual(t, "shown absent once", b.present(), false)
		wantEqual(t, "then present", b.present(), true)
	})
	rig.Each(t, []string{"acr38", "acr39", "acr38-legacy", "au9540", "au9520", "ftdi"}, func(t *testing.T, reader string) {
		for name, c := range map[string]struct{ code, header string }{"sle4442": {"03 FF FF FF", "A2 13 10 91"}, "sle4428": {"02 FF FF", "92 23 10 91"}} {
			// Each card's header is overwritten with text, and then with the header of the other type.
			for _, wrong := range []string{"48 65 6C 6C", map[string]string{"sle4442": "92 23 10 91", "sle4428": "A2 13 10 91"}[name]} {
				b := connected(t, reader, overwritten(t, name, wrong))
				b.script("FF B0 00 00 04 -> 69 85", fmt.Sprintf("FF 4C 02 00 07 %X -> 90 00", name),
					"00 20 00 00 "+c.code+" -> 90 00", "FF 4C 03 00 -> 90 00", "FF D6 00 00 04 "+c.header+" -> 90 00")
				rig.Check(t, b.power(ifdhandler.Reset))
				wantEqual(t, "ATR", fmt.Sprintf("% X", b.atr), "3B 04 "+c.header)
			}
		}
	})
}

// Users of an Alcor AU9560 got no ATR from an SLE4442, although the vendor says that the reader supports it. We infer that the
// reader must first be switched to a mode of the vendor's own.
//
// Sources:
//   - https://github.com/OpenSC/OpenSC/issues/2336
//   - https://github.com/LudovicRousseau/pyscard/issues/72
//   - https://github.com/LudovicRousseau/pcsc-tools/issues/33
func TestAlcorReadsMemoryCardsInItsVendorModeOrAsksForItsOverlay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := connected(t, "au9540", rig.Card(t, "sle4442"))
		b.script("FF B0 00 00 04 -> A2 13 10 91 90 00")
		b.load(rig.Card(t, "t1"))
		rig.Check(t, errors.Join(b.connect(), b.echo(5)))

		b = open(t, rig.Reader(t, "au9540"), rig.Card(t, "sle4442"), "IFDMCT_FIRMWARE_DIR="+t.TempDir())
		wantError(t, b.connect(), "mct firmware import")
		b.load(rig.Card(t, "t1"))
		rig.Check(t, errors.Join(b.connect(), b.echo(5)))
	})
}

// Ten SLE4442 cards were all unresponsive in an unbranded reader that was sold as supporting them. The driver must say that it
// knows no way to reach the card, and must not try another vendor's commands on a guess.
//
// Source: https://github.com/LudovicRousseau/CCID/issues/88
func TestUnknownReaderIsSentNoVendorCommand(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		model := rig.Model(t, "au9540")
		model.Vendor, model.Product = 0x1234, 0x5678
		reader := virtual.NewReader(model)
		sent := record(reader)
		wantError(t, open(t, reader, rig.Card(t, "sle4442")).connect(), "no known way")
		wantEqual(t, "escapes and transfers", count(sent(), escape)+count(sent(), xfrBlock), 0)
	})
}

// Every command to an SLE4428 failed with "unresponsive card", in a reader that advertises no synchronous protocol.
//
// Source: https://github.com/OpenSC/OpenSC/issues/237
func TestUnsupportedMemoryCardIsMuteAndTheNextCardWorks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := open(t, rig.Reader(t, "gempc-twin"), rig.Card(t, "sle4428"))
		wantEqual(t, "mute", errors.Is(b.connect(), processor.ErrMute), true)
		wantEqual(t, "present", b.present(), true)
		b.load(rig.Card(t, "t0"))
		rig.Check(t, errors.Join(b.connect(), b.echo(5)))
	})
}

// A user mistook SLE4442 cards for SIMs, and nearly every APDU failed with "transaction failed". The driver must answer such
// commands itself, and keep the connection.
//
// Source: https://github.com/LudovicRousseau/pcsc-tools/issues/30
func TestOrdinaryAPDUsToAMemoryCardGetAStatusWord(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := connected(t, "acr38", rig.Card(t, "sle4442"))
		sent := record(b.reader)
		b.script("A0 A4 00 00 02 3F 00 -> 6E 00", "00 CA 00 00 00 -> 6D 00", "FF CA 00 00 00 -> 6D 00", "FF -> 67 00")
		wantEqual(t, "messages", len(sent()), 0)
		b.script("FF B0 00 00 01 -> A2 90 00")
	})
}

// A user could not find out how to read an AT24C02. The chip has no ATR, and the one that the reader makes up says nothing of
// the chip's size or page.
//
// Source: https://github.com/LudovicRousseau/pcsc-tools/issues/41
func TestI2CCardWithAMadeUpATRIsDetectedByReadsAndWrittenWithoutWrapping(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for name, width := range map[string]string{"24c02": "01", "24c64": "02"} {
			card := rig.Card(t, name)
			b := connected(t, "omnikey3121", card)
			b.script("FF B0 00 00 02 -> FF FF 90 00")
			wantEqual(t, "bytes programmed by detection", rig.Peek(b.reader, card).Writes, 0)
			b.script("FF D6 00 06 01 55 -> 90 00")
			// The page size is overstated, and the write starts in mid-page.
			data := rig.Random(1, 100)
			b.script("FF A4 00 00 01 "+width+" -> 90 00", "FF 01 00 00 01 07 -> 90 00", fmt.Sprintf("FF D0 00 06 64 %X -> 90 00", data))
			wantEqual(t, "memory", fmt.Sprintf("%X", rig.Peek(b.reader, card).Memory[5:107]), fmt.Sprintf("FF%XFF", data))
		}
	})
}

// Users found that ACS's command to change the code fails on an OMNIKEY reader, and could not write to an SLE4442 on an ACR38U.
// The two vendors' command sets differ. The links are to mirrors of the questions.
//
// Sources:
//   - https://e-learn.cn/qa/q-1007407.html
//   - https://e-learn.cn/qa/q-689691.html
func TestEachVendorsCommandsWorkOnTheOthersReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		connected(t, "omnikey3121", rig.Card(t, "sle4442")).script("FF A4 00 00 01 06 -> 90 00", "FF 20 00 00 03 FF FF FF -> 90 07",
			"FF D2 00 01 03 01 02 03 -> 90 00", "FF B1 00 00 04 -> 07 01 02 03 90 00")
		connected(t, "acr38", rig.Card(t, "sle4442")).script("FF 20 00 00 03 FF FF FF -> 90 00", "FF D6 00 40 01 AA -> 90 00",
			"FF D6 40 00 01 AA -> 6A 82", "FF 21 00 00 06 FF FF FF 01 02 03 -> 90 00", "FF B0 00 40 01 -> AA 90 00")
	})
}

// A write to an SLE4428 was answered with 90 00, but changed nothing. We infer that the card had not been given its code.
//
// Source: https://forums.oracle.com/ords/apexds/post/problem-with-sle4428-smart-card-plz-help-me-6587
func TestWriteThatChangesNothingIsReportedAsAFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		card := rig.Card(t, "sle4428")
		b := connected(t, "acr39", card)
		b.script("FF D1 00 1B 01 CC -> 69 82", "FF D0 00 1B 01 CC -> 69 82", "FF 20 00 00 02 FF FF -> 90 00", "FF D1 00 1B 01 CC -> 65 81")
		// The chip closes without the driver's knowing. The reader still says 90 00.
		b.reader.Do(func() { card.Chip.Drive(b.reader.Now(), chip.Pins{}) })
		b.script("FF D0 00 1B 01 CC -> 65 81")
	})
}

// With a fast card (TA1 = 97) in an Alcor reader, every exchange after the PPS failed. The reader advertises speeds at which it
// does not work.
//
// Sources:
//   - https://github.com/LudovicRousseau/CCID/issues/84
//   - https://github.com/LudovicRousseau/CCID/issues/142
func TestSpeedIsCappedOnAReaderThatOverstatesIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		card := rig.CardWithATR(t, rig.Hex("3B 10 97"))
		rig.Check(t, connected(t, "au9540", card).echo(30))

		// Without the catalogue's quirk, the same firmware fails.
		model := rig.Model(t, "au9540")
		model.Product = 0x0001
		b := open(t, virtual.NewReader(model), rig.CardWithATR(t, rig.Hex("3B 10 97")))
		wantEqual(t, "mute", errors.Is(errors.Join(b.connect(), b.echo(30)), processor.ErrMute), true)
	})
}

// A T=0 card in an OMNIKEY 1021 failed at each connect. We infer that the card advertises a higher speed, but does not answer
// the PPS that asks for it.
//
// Source: https://github.com/LudovicRousseau/PCSC/issues/117
func TestCardThatIgnoresPPSWorksAndIsAskedOnlyOnce(t *testing.T) {
	rig.Each(t, []string{"omnikey3121", "gempc-twin"}, func(t *testing.T, name string) {
		card := rig.CardWithATR(t, rig.Hex("3B 7F 12 00 00 44 56 4E 20 54 45 43 48 20 52 65 76 35 33 76"))
		card.CPU.IgnoresPPS = true
		b := connected(t, name, card)
		rig.Check(t, errors.Join(b.echo(5), b.connect(), b.echo(5)))
		wantEqual(t, "PPS requests in two connects", locked(b.reader, func() int { return card.CPU.PPSRequests }), 1)
	})
}

// A program that asked for T=1 alone was connected with T=0, on a reader that has only T=0. Before 2.0.2, pcscd always falls
// back like that, and 1.9.9 does not ask the driver to set T=0 up.
//
// Source: https://github.com/LudovicRousseau/PCSC/issues/162
func TestProtocolThatTheReaderLacksIsRefusedAndT0StillWorks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		model := rig.Model(t, "gempc-twin")
		model.Class.Descriptor = append([]byte{}, model.Class.Descriptor...)
		model.Class.Descriptor[6] = 1
		b := open(t, virtual.NewReader(model), rig.CardWithATR(t, withTCK("3B 90 95 80 01")))
		rig.Check(t, b.power(ifdhandler.PowerUp))
		wantEqual(t, "T=1 refused", errors.Is(b.SetProtocol(0, ifdhandler.T1), ifdhandler.ErrProtocol), true)
		rig.Check(t, b.echo(5)) // this uses T=0, although SetProtocol was never called for it
	})
}

// A SafeNet token answered some APDUs with no bytes at all. Its firmware 0.12 misbehaves once the terminal has announced its
// block size (IFSD).
//
// Source: https://bugs.debian.org/cgi-bin/bugreport.cgi?bug=993647
func TestIFSDIsNotNegotiatedWithATokenThatItBreaks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for release, works := range map[uint16]bool{0x0012: true, 0x0100: false} {
			model := rig.Model(t, "gempc-twin")
			model.Vendor, model.Product, model.Release, model.Flaws.EmptyAfterIFSD = 0x0529, 0x0620, release, true
			b := open(t, virtual.NewReader(model), rig.CardWithATR(t, rig.Hex("3B D5 18 00 81 31 3A 7D 80 73 C8 21 10 30")))
			rig.Check(t, b.connect())
			// Where the quirk does not apply, the empty block must be an error, never an empty answer.
			answer, err := b.Transmit(rig.EchoCommand(make([]byte, 100)))
			wantEqual(t, "works", err == nil && len(answer) == 102, works)
			wantEqual(t, "fails", err != nil, !works)
		}
	})
}

// An extended APDU to an OpenPGP card failed with a bare CCID error. We infer that the reader can carry only short APDUs.
//
// Source: https://github.com/LudovicRousseau/CCID/issues/79
func TestExtendedAPDUOnAShortAPDUReaderIsRefusedAndTheCardStaysUsable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := connected(t, "au9520", rig.Card(t, "t1"))
		_, err := b.Transmit(rig.Hex("00 47 81 00 00 00 02 A4 00 02 0F"))
		wantError(t, err, "only short APDUs")
		wantEqual(t, "dwMaxAPDUDataSize", maxAPDUData(b), 0)
		rig.Check(t, b.echo(5))
	})
}

// A call blocked for over 12 minutes, because the reader never answered one command.
//
// Source: https://github.com/LudovicRousseau/CCID/issues/155
func TestLostAnswerEndsAtTheTimeOutOrTheRemoval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for setting, want := range map[string]time.Duration{"": time.Minute, "IFDMCT_TIMEOUT=5s": 5 * time.Second} {
			b := connected(t, "omnikey3121", rig.Card(t, "t1"), setting)
			b.reader.Inject(usbip.Plan{Tamper: usbip.Lost})
			began := time.Now()
			wantEqual(t, "timed out", errors.Is(b.echo(5), ifdhandler.ErrTimeout), true)
			wantEqual(t, "waited", time.Since(began).Round(time.Second), want)
			rig.Check(t, b.echo(6))
		}

		b := connected(t, "omnikey3121", rig.Card(t, "t1"))
		b.reader.Inject(usbip.Plan{Tamper: usbip.Lost, After: func() { b.reader.Socket(0).Insert(nil) }})
		promptly(t, func() { wantEqual(t, "no card", errors.Is(b.echo(5), ifdhandler.ErrNoCard), true) })
	})
}

// Some readers failed to open after a boot or a replug. They take up to a second to answer a status query, but the driver in that
// report waited only 100 ms.
//
// Sources:
//   - https://github.com/LudovicRousseau/PCSC/issues/66
//   - https://github.com/LudovicRousseau/PCSC/issues/206
func TestReaderThatIsSlowToGiveItsStatusOpens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		model := rig.Model(t, "gempc-twin")
		model.Flaws.SlowStatus = time.Second
		wantEqual(t, "present", open(t, virtual.NewReader(model), nil).present(), false)
	})
}

// An ACR122U appeared only after a replug. When it was opened, it still held answers that were meant for an earlier process.
//
// Source: https://github.com/LudovicRousseau/pcsc-tools/issues/81
func TestAnswersLeftFromAnEarlierProcessAreDiscarded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader := rig.Reader(t, "gempc-twin")
		for _, stale := range []string{"81 00000000 00 00 02 00 00", "80 02000000 00 01 00 00 00 6A 82", "81 00000000 00 01 02 00 00", "80 02000000 00 05 00 00 00 6A 82"} {
			rig.CCID(reader).Queue(rig.Hex("%s", stale))
		}
		b := open(t, reader, rig.Card(t, "t0"))
		rig.Check(t, errors.Join(b.connect(), b.echo(5)))
	})
}

func TestAnswerForAnotherSlotOrOfAnotherType(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := connected(t, "omnikey3121", rig.Card(t, "t1"))
		b.reader.Do(func() {
			firmware := rig.CCID(b.reader)
			firmware.OnCommand = func(m []byte) {
				firmware.Queue(rig.Hex("80 02000000 01 %02X 00 00 00 6A 82", m[6]))
				firmware.Queue(rig.Hex("83 02000000 00 %02X 00 00 00 6A 82", m[6]))
			}
		})
		rig.Check(t, b.echo(5))
	})
}

// A token had lost its power while the machine slept, and every command failed until it was replugged. The kernel had hidden the
// reset from udev.
//
// Source: https://github.com/LudovicRousseau/PCSC/issues/154
func TestPowerLostInASuspendIsShownAsARemoval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := connected(t, "omnikey3121", rig.Card(t, "t1"))
		b.reader.Do(b.reader.SuspendLocked)
		b.awaitNotices()
		wantEqual(t, "shown absent once", b.present(), false)
		wantEqual(t, "then present", b.present(), true)
		rig.Check(t, errors.Join(b.connect(), b.echo(5)))
		wantEqual(t, "warnings", len(b.warnings), 0)
	})
}

// A token with several USB interfaces was no longer recognised. libccid refused the interface that is not a reader, but kept its
// Lun, which pcscd then used for the next interface. synctest also fails this test if a goroutine is left behind.
//
// Source: https://github.com/LudovicRousseau/CCID/issues/193
func TestFailedOpenLeavesNothingBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		model := rig.Model(t, "gempc-twin")
		model.Layout.Interface = 1
		b := newTestbed(t, virtual.NewReader(model))
		for range 20 {
			wantEqual(t, "no reader", errors.Is(b.Open(0, b.name+":0"), ifdhandler.ErrNotReader), true)
		}
		synctest.Wait()
		wantEqual(t, "a connection is left", b.reader.Connected(), false)
		rig.Check(t, b.Open(0, b.name+":1"))
		b.load(rig.Card(t, "t1"))
		rig.Check(t, errors.Join(b.connect(), b.echo(5)))
	})
}

func TestTimeExtensions(t *testing.T) {
	rig.Run(t, "a card that asks 200 times", func(t *testing.T) {
		card := rig.Card(t, "t1")
		card.CPU.Habits = cpu.Habits{WTX: 200} // more than any limit on stray messages
		rig.Check(t, connected(t, "omnikey3121", card).echo(5))
	})
	rig.Each(t, []string{"omnikey3121", "gempc-twin", "oz776"}, func(t *testing.T, name string) {
		b := connected(t, name, rig.Card(t, "t1"), "IFDMCT_BUSY_LIMIT=1s")
		b.reader.Do(func() { rig.CCID(b.reader).AsksForTimeForever = true })
		wantEqual(t, "timed out", errors.Is(b.echo(5), ifdhandler.ErrTimeout), true)
		rig.Check(t, b.echo(6))
	})
}
