package selftest

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/cmd/mct/internal/session"
	"ifdmct/internal/driver/doubt"
	"ifdmct/protocols/apdu"
	"ifdmct/protocols/memcard"
)

// WriteRange is what Options.Write writes to. It crosses a page boundary of every chip whose page is at most 64 bytes,
// and lies beyond the bytes that are usually protected.
var WriteRange = client.Span{Offset: 0x38, Length: 16}

// checkWriting verifies, writes, reads back and restores. It stops at the first failure, but tries to restore whatever may have changed.
func (r *Report) checkWriting(s *session.Session) {
	var old, code []byte
	ready := r.check("prepare to write", func() (detail string, err error) {
		old, code, err = r.prepareWrite(s)
		return WriteRange.String() + " can be written", err
	})
	if !ready {
		return
	}
	release := r.options.HoldInterrupts()
	defer release()
	if code != nil && !r.check("verify", func() (string, error) { return "the code is right", s.Card.Verify(client.Code(code...)) }) {
		return
	}
	observe := func() (string, error) {
		return r.observe(s, binary.BigEndian.AppendUint32(nil, uint32(WriteRange.Offset)))
	}
	var wasRefused bool
	written := r.check("write across a page, and read back", func() (string, error) {
		detail, err := writeAndCompare(s.Card, testData(old))
		status, isStatus := errors.AsType[client.StatusError](err)
		wasRefused = isStatus && apdu.Status(status) != apdu.MemoryFailure && !s.Card.Touched
		return detail, err
	})
	if wasRefused {
		return
	}
	// On a card without a code, observing needs a byte other than FF, so it comes before the restore.
	// On a card with a code it comes after, because observing closes the card.
	if written && code == nil {
		r.check("observe the doubts of writing", observe)
	}
	if !r.check("restore", func() (string, error) { return writeAndCompare(s.Card, old) }) {
		command := fmt.Sprintf("mct write --offset %d --data %X", WriteRange.Offset, old)
		if s.Card.Forced { // the driver forgets a stated type when the card is removed
			command += " --type " + s.Card.Type.Name
		}
		r.options.Notef("mct: %v of the card held % X. To put that back: %s", WriteRange, old, command)
		return
	}
	if written && code != nil {
		r.check("observe the doubts of writing", observe)
	}
	if code != nil && bytes.Count(code, []byte{0}) == len(code) {
		delete(r.Doubts, doubt.ACSCodeFiller) // a code of zeros cannot be told from the zeros of a reader that hides the code
	}
}

// prepareWrite returns what the range holds, and the code if the card has one.
func (r *Report) prepareWrite(s *session.Session) (old, code []byte, err error) {
	t := s.Card.Type
	if t.Bus == memcard.Serial {
		return nil, nil, client.ErrReadOnly
	}
	protected, err := s.Card.Protected()
	if err != nil {
		return nil, nil, err
	}
	if len(WriteRange.Where(func(address int) bool { return client.Covers(protected, address) })) > 0 {
		return nil, nil, fmt.Errorf("%v has protected bytes; use another card", WriteRange)
	}
	old, err = s.Card.Read(context.Background(), WriteRange)
	if err != nil || t.CodeBytes == 0 {
		return old, nil, err
	}
	tries, err := s.Card.Tries()
	if err != nil {
		return nil, nil, err
	}
	if tries < t.FullCounter().Tries() {
		return nil, nil, fmt.Errorf("the card has lost a try (tries left: %d), so the self-test will not risk another. `mct verify` with the right code restores them", tries)
	}
	code, err = r.options.Code(t.CodeBytes)
	return old, code, err
}

// testData differs from old in every byte, and holds no FF.
func testData(old []byte) []byte {
	data := make([]byte, len(old))
	for i := range data {
		data[i] = 0x50 + byte(i)
		if data[i] == old[i] {
			data[i] = 0xA0 + byte(i)
		}
	}
	return data
}

// writeAndCompare writes data to WriteRange and reads it back. It also checks the bytes around the range,
// since that is where a write would land if it wrapped at the end of a page.
func writeAndCompare(card *client.Card, data []byte) (string, error) {
	ctx, smallestCard := context.Background(), client.Span{Length: 128}
	want, err := card.Read(ctx, smallestCard)
	if err != nil {
		return "", err
	}
	copy(want[WriteRange.Offset:], data)
	p, err := card.Plan(ctx, []client.Segment{{Offset: WriteRange.Offset, Data: data}}, client.PlanOptions{})
	if err != nil {
		return "", err
	}
	if err := card.Write(ctx, p, nil); err != nil {
		return "", err
	}
	got, err := card.Read(ctx, smallestCard)
	if err == nil && !bytes.Equal(got, want) {
		err = fmt.Errorf("the card differs at %s", display.ListSpans(smallestCard.Where(func(address int) bool { return got[address] != want[address] })))
	}
	return WriteRange.String() + " was read back as written", err
}
