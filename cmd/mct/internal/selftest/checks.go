package selftest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/cmd/mct/internal/session"
	"ifdmct/internal/driver/control"
	"ifdmct/protocols/memcard"
)

// check runs one step, adds its result to the report, and reports whether it passed.
// Programs may look a step up by its name in the JSON report, so the names must not change.
func (r *Report) check(name string, f func() (string, error)) bool {
	start := time.Now()
	detail, err := f()
	if err != nil {
		detail, r.OK = r.options.Advise(err).Error(), false
	}
	r.Checks = append(r.Checks, Check{Name: name, OK: err == nil, Detail: detail, Milliseconds: time.Since(start).Milliseconds()})
	return err == nil
}

// Unreachable records a failure to reach the reader or its card. It is called in place of Run.
func (r *Report) Unreachable(cause error) {
	r.check("reach the card", func() (string, error) { return "", cause })
}

// Run makes the checks on a reader and its card.
func (r *Report) Run(s *session.Session) {
	r.Reader = s.Name
	typeName := r.options.TypeName
	r.check("driver", func() (string, error) {
		if !s.Ours() {
			return "", errors.New("this reader uses another driver, or another program has it in exclusive use")
		}
		_, err := s.Control(control.StartCapture, nil)
		return "ifd-mct " + s.Facts[control.FactVersion], err
	})
	if s.IsMemory() && typeName == "" {
		typeName = client.AutoType // so that the trace shows the detection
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
	// End the trace before the card is read, so that it does not hold the card's data.
	r.capture, _ = s.Control(control.EndCapture, nil) // if there is no trace, the step "driver" has reported why
	r.Facts = s.Facts
	if usable {
		r.check("read twice, in different pieces", func() (string, error) { return readTwice(s.Card) })
	}
	if s.Ours() {
		r.check("observe the doubts", func() (string, error) { return r.observe(s, nil) })
	}
	switch {
	case r.options.Write && r.OK && usable:
		r.checkWriting(s)
	case r.options.Write:
		r.check("write", func() (string, error) {
			return "", errors.New("not tried, because it needs a memory card that has passed the checks above")
		})
	}
	r.imitate(s)
}

func (r *Report) checkSecurity(s *session.Session) {
	if s.Card.Type.CodeBytes != 0 {
		r.check("read the error counter", func() (string, error) {
			tries, err := s.Card.Tries()
			return fmt.Sprintf("%d tries left", tries), err
		})
	}
	if s.Card.Type.Protectable() != 0 {
		r.check("read the protection bits", func() (string, error) {
			protected, err := s.Card.Protected()
			return "protected: " + display.ListSpans(protected), err
		})
	}
}

// readTwice reads the start of the card in one piece and then in pieces of an odd size, and compares the two results.
func readTwice(card *client.Card) (string, error) {
	const oddPiece, smallestCard, most = 53, 128, 4096
	size := min(card.Type.UserSize(), most)
	if !card.SizeKnown {
		size = smallestCard
	}
	first, err := card.Read(context.Background(), client.Span{Length: size})
	if err != nil {
		return "", err
	}
	second, err := memcard.ReadChunks(0, size, oddPiece, func(address, n int) ([]byte, error) {
		return card.Read(context.Background(), client.Span{Offset: address, Length: n})
	})
	if err == nil && !bytes.Equal(first, second) {
		err = fmt.Errorf("the two reads differ at %s", display.ListSpans(client.Span{Length: size}.Where(func(address int) bool { return first[address] != second[address] })))
	}
	return display.CountBytes(size) + " agree", err
}
