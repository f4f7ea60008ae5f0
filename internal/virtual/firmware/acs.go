package firmware

import (
	"bytes"
	"slices"
	"time"

	"ifdmct/internal/driver/doubt"
)

// ACS's card type codes.
const (
	acsNarrowI2C = 1
	acsWideI2C   = 2
	acsThreeWire = 5
	acsTwoWire   = 6
)

const acsFailed = 0x6300 // the only failure status in the manuals, which give it for other kinds of card

// acs is the memory-card part of ACS's firmware. Unless a doubt says otherwise, it answers 90 00 whatever the card did.
type acs struct {
	standardOnly
	*Socket
	acr39  bool
	legacy bool // the non-CCID ACR38U, whose answers differ

	found    bool
	selected byte
	page     int
}

func (a *acs) memoryCard() bool { return a.found && a.active }

func (a *acs) setParameters() failure {
	if a.acr39 {
		return mute
	}
	return unsupported
}

func (a *acs) powerOn(standard func() result) result {
	if a.found {
		a.deactivate()
	}
	r := standard()
	a.found, a.selected, a.page = false, 0, 8
	if r.code != mute {
		return r
	}
	a.activate()
	a.device.Spend(100 * time.Millisecond) // in a capture, the whole power-on takes 127 ms
	header := a.resetSync()
	bare := a.doubts.Has(doubt.ACSSLEBareATR)
	if bytes.Equal(header, silence) {
		if a.doubts.Has(doubt.ACSI2CMute) || !a.i2cWrite(0xA0) {
			a.deactivate()
			return r
		}
		bare = a.doubts.Has(doubt.ACSI2CBareATR)
		if a.doubts.Has(doubt.ACR38I2CTextATR) || (a.acr39 && !a.doubts.Has(doubt.ACR39I2CBlankATR)) {
			header = []byte("I2C.")
		}
	}
	a.found = true
	if bare {
		return done([]byte{0x3B, 0x00}, fine)
	}
	return done(append([]byte{0x3B, 0x04}, header...), fine)
}

func (a *acs) powersItself(apdu []byte) bool {
	isSelect := len(apdu) == 6 && apdu[0] == 0xFF && apdu[1] == 0xA4
	return isSelect && (a.doubts.Has(doubt.ACSI2CMute) || a.doubts.Has(doubt.LegacyRefusesOptions))
}

func (a *acs) transfer(apdu []byte) result {
	if len(apdu) < 5 || apdu[0] != 0xFF {
		return done(nil, mute)
	}
	ins, address, n, data := apdu[1], int(apdu[2])<<8|int(apdu[3]), int(apdu[4]), apdu[5:]
	switch {
	case ins == 0xA4 && len(data) == 1:
		header := a.resetSync() // this reset also closes a card that was open
		a.found = true
		a.selected = data[0]
		if !a.legacy || bytes.Equal(header, silence) && a.selected <= acsWideI2C {
			header = nil
		}
		return status(0x9000, header...)
	case ins == 0x01 && len(data) == 1 && data[0] >= 3 && data[0] <= 7:
		a.page = 1 << data[0]
		return status(0x9000)
	case a.selected == acsCounterCard, a.selected == acsAT88SC10x && !a.legacy:
		chip := serial{Socket: a.Socket, isCounterCard: a.selected == acsCounterCard, fus: a.doubts.Has(doubt.ACSFusHigh)}
		return chip.transfer(ins, apdu[2], int(apdu[3]), n, data)
	case !slices.Contains([]byte{0xB0, 0xB1, 0xB2, 0xD0, 0xD1, 0xD2, 0x20}, ins):
		return status(0x6D00)
	case a.selected == acsNarrowI2C || a.selected == acsWideI2C:
		return a.transferI2C(ins, address, n, data)
	case a.selected == acsThreeWire || a.selected == acsTwoWire:
		return a.transferSLE(sle{Socket: a.Socket, threeWire: a.selected == acsThreeWire}, ins, address, n, data)
	}
	return status(0x9000) // until a card type is selected, reads come back empty
}

func (a *acs) transferSLE(c sle, ins byte, address, n int, data []byte) result {
	var answer []byte
	switch ins {
	case 0xB0:
		answer = c.read(address, n)
		if a.legacy || (a.acr39 && !c.threeWire && !a.doubts.Has(doubt.ACR39PlainReads)) {
			answer = append(answer, c.protection(address, 1+n/8)...)
		}
	case 0xB1:
		answer = c.security()
		if !c.threeWire && a.doubts.Has(doubt.ACSCodeFiller) {
			clear(answer[1:])
		}
	case 0xB2:
		if !a.legacy {
			answer = c.protection(address, min(n, 32))
		} else if c.threeWire {
			answer = c.read(address, n)
		}
	case 0xD0:
		if !c.write(address, data) && a.doubts.Has(doubt.RefusalFails) {
			return status(acsFailed)
		}
	case 0xD1:
		c.protect(address, data)
	case 0xD2:
		if !c.threeWire {
			c.each(0x39, 0, 1, data)
		}
	default:
		answer = c.present(data)
		if !a.legacy {
			return status(0x9000 | uint16(answer[0]))
		}
	}
	return status(0x9000, answer...)
}

func (a *acs) transferI2C(ins byte, address, n int, data []byte) result {
	address |= int(ins&1) << 16
	var answer []byte
	acknowledged := true
	switch ins &^ 1 {
	case 0xB0:
		answer, acknowledged = a.i2cRead(i2cAddress(address, a.selected == acsWideI2C), n)
	case 0xD0:
		acknowledged = a.writePages(address, data)
	}
	if !acknowledged && a.doubts.Has(doubt.ACSNackFails) {
		return status(acsFailed)
	}
	return status(0x9000, answer...)
}

// writePages splits a write into pieces of the page size, counted from the write's start. So if the
// write starts in the middle of a page, the pieces wrap within the chip's pages.
func (a *acs) writePages(address int, data []byte) (acknowledged bool) {
	const polls = 100
	acknowledged = true
	for len(data) > 0 {
		n := min(a.page, len(data))
		if a.doubts.Has(doubt.ACSSplitsAtPages) {
			n = min(n, a.page-address%a.page)
		}
		target := i2cAddress(address, a.selected == acsWideI2C)
		acknowledged = a.i2cWrite(append(target, data[:n]...)...) && acknowledged
		address, data = address+n, data[n:]
		if len(data) == 0 && a.doubts.Has(doubt.ACSNoWriteWait) {
			break
		}
		if len(data) > 0 && a.doubts.Has(doubt.ACSNoPageWait) {
			continue
		}
		for range polls {
			if a.i2cWrite(target[0]) {
				break
			}
		}
	}
	return acknowledged
}
