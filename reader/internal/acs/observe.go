package acs

import (
	"bytes"
	"context"
	"time"

	"ifdmct/internal/driver/doubt"
	"ifdmct/protocols/memcard"
	"ifdmct/reader/internal/frontend"
)

// Observe implements frontend.Observer.
func (t *Terminal) Observe(ctx context.Context, card frontend.Subject, found doubt.Findings) error {
	if card.Type.Bus == memcard.UnknownBus {
		return nil
	}
	if err := t.observeStart(ctx, card, found); err != nil {
		return err
	}
	if _, err := frontend.AnnounceT0(ctx, t.port); err != nil {
		return err
	}
	chip, err := t.Chip(ctx, card.Type)
	if err != nil {
		return err
	}
	// An answer with 52 bytes of data, its status word and the CCID header fills exactly one USB packet.
	const onePacket = 52
	answer, err := ask(ctx, t.port, insRead, 0, onePacket)
	if err != nil {
		return err
	}
	if card.Type.Bus == memcard.TwoWire {
		found[doubt.ACR39PlainReads] = len(answer) == onePacket
	}
	if card.Type.Bus == memcard.I2C {
		return t.observeI2C(ctx, card, chip, found)
	}
	return frontend.ObserveRefusal(ctx, card, chip, found)
}

// observeStart powers the card from cold, and selects it without SetParameters.
func (t *Terminal) observeStart(ctx context.Context, card frontend.Subject, found doubt.Findings) (err error) {
	t.selected = 0
	code := typeCode(card.Type)
	var answer []byte
	if t.legacy != nil {
		answer, err = t.legacy.PowerOnMemory(ctx, code)
	} else {
		answer, err = frontend.ColdStart(ctx, t.port)
	}
	mute, err := frontend.IsFailure(err)
	if err != nil {
		return err
	}
	header, hasHeader := memcard.HeaderOf(answer)
	bare := bytes.Equal(answer, bareATR)
	switch {
	case t.legacy != nil && !mute:
		found[doubt.LegacyHeaderATR] = hasHeader
	case t.legacy != nil:
	case card.Type.Bus != memcard.I2C:
		found[doubt.ACSSLEBareATR] = bare
	case !card.HasHeader: // an I2C card that has a header is treated like an SLE card, so it shows nothing here
		found[doubt.ACSI2CMute], found[doubt.ACSI2CBareATR] = mute, bare
		found[doubt.ACR38I2CTextATR], found[doubt.ACR39I2CBlankATR] = header == memcard.I2CHeader, header == memcard.NoHeader
	}
	if mute {
		return nil
	}
	_, err = frontend.PseudoOK(ctx, t.port, 0xFF, 0xA4, 0, 0, 1, code)
	found[doubt.NeedsParameters], err = frontend.IsFailure(err)
	return err
}

func (t *Terminal) observeI2C(ctx context.Context, card frontend.Subject, chip memcard.Chip, found doubt.Findings) (err error) {
	if address, ok := card.AbsentBlock(); ok {
		_, err = chip.Read(ctx, address, 1)
		found[doubt.ACSNackFails], err = frontend.IsFailure(err)
		if err != nil {
			return err
		}
	}
	stored, err := card.ReadScratch(ctx, chip) // never FF, which a busy chip would give too
	if stored == nil {
		return err
	}
	return t.observeWriteWait(ctx, card.Scratch, stored, found)
}

// observeWriteWait finds out whether the firmware waits for the chip's write cycle, by reading straight after a write.
//
// A wrong answer shows that the chip was still busy. A right answer counts only if it came sooner than the shortest
// write cycle. Several such answers are needed, because the answer to the write may itself have reached us late.
func (t *Terminal) observeWriteWait(ctx context.Context, address int, stored []byte, found doubt.Findings) error {
	const tries, proofsNeeded = 30, 3
	const shortestCycle = 3 * time.Millisecond
	proofs := 0
	for range tries {
		if err := send(ctx, t.port, insWrite, address, stored); err != nil {
			return err
		}
		wrote := time.Now()
		now, err := ask(ctx, t.port, insRead, address, 1)
		pause := time.Since(wrote)
		time.Sleep(memcard.LongestWriteCycle)
		if _, err = frontend.IsFailure(err); err != nil {
			return err
		}
		if pause < shortestCycle {
			proofs++
		}
		if busy := !bytes.HasPrefix(now, stored); busy || proofs == proofsNeeded {
			found[doubt.ACSNoWriteWait] = busy
			return nil
		}
	}
	return nil
}
