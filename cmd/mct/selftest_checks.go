package main

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"ifdmct/cmd/mct/internal/session"
	"ifdmct/internal/driver/control"
	"ifdmct/protocols/memcard"
)

func (r *selftestReport) check(name string, f func() (string, error)) bool {
	start := time.Now()
	detail, err := f()
	if err != nil {
		detail, r.OK = err.Error(), false
	}
	r.Checks = append(r.Checks, check{Name: name, OK: err == nil, Detail: detail, Milliseconds: time.Since(start).Milliseconds()})
	return err == nil
}

func (r *selftestReport) run(s *session.Session, o *selftestOptions) {
	r.Reader = s.Name
	typeName := o.typeName
	r.check("driver", func() (string, error) {
		if !s.Ours() {
			return "", errors.New("another driver serves this reader, or another program holds it")
		}
		_, err := s.Control(control.StartCapture, nil)
		return "ifd-mct " + s.Facts[control.FactVersion], err
	})
	if s.IsMemory() && typeName == "" {
		typeName = session.AutoType // so that the trace shows the detection
	}
	usable := r.check("power up and connect", func() (string, error) {
		err := s.Attach(typeName)
		return fmt.Sprintf("ATR % X", s.ATR), err
	})
	usable = usable && s.IsMemory() && r.check("identify", func() (string, error) {
		return fmt.Sprintf("%s on the %v bus", s.Card.Type.Name, s.Card.Type.Bus), s.RequireMemory()
	})
	if usable {
		r.checkSecurity(s)
	} else if r.OK {
		r.check("exchange an APDU", s.Ping)
	}
	// The card's data stays out of the trace.
	r.capture, _ = s.Control(control.EndCapture, nil) // "driver" has said why there is none
	r.Facts = s.Facts
	if usable {
		r.check("read twice, in different pieces", func() (string, error) { return readTwice(s) })
	}
	if s.Ours() {
		r.check("observe the doubts", func() (string, error) { return r.observe(s, nil) })
	}
	switch {
	case o.write && r.OK && usable:
		r.checkWriting(s, o)
	case o.write:
		r.check("write", func() (string, error) {
			return "", errors.New("not tried: it needs a memory card that has passed the checks above")
		})
	}
	r.imitate(s)
}

func (r *selftestReport) checkSecurity(s *session.Session) {
	if s.Card.Type.CodeBytes != 0 {
		r.check("read the error counter", func() (string, error) {
			tries, err := s.Tries()
			return fmt.Sprintf("%d tries left", tries), err
		})
	}
	if s.Card.Type.Protectable() != 0 {
		r.check("read the protection bits", func() (string, error) {
			locked, err := s.Locked()
			return "protected: " + listSpans(spansOf(len(locked), func(address int) bool { return locked[address] })), err
		})
	}
}

func readTwice(s *session.Session) (string, error) {
	const oddPiece, smallestCard, most = 53, 128, 4096
	size := min(s.Card.Type.UserSize(), most)
	if !s.Card.SizeKnown {
		size = smallestCard
	}
	first, err := readAll(s, 0, size)
	if err != nil {
		return "", err
	}
	second, err := memcard.ReadChunks(0, size, oddPiece, s.Read)
	if err == nil && !bytes.Equal(first, second) {
		err = fmt.Errorf("the two differ at %s", listSpans(spansOf(size, func(address int) bool { return first[address] != second[address] })))
	}
	return countBytes(size) + " agree", err
}
