// Package t1 runs the reader's side of the block protocol T=1 (ISO/IEC 7816-3, clause 11).
//
// Error recovery makes a limited number of attempts, and does not make the card run a command twice. If the card may
// already have run the command, [Session.Transmit] fails instead of sending it again. The exception is a card that
// restarts while the reader reports only silence, since it may then ask for the command again.
//
// The rule numbers in the comments are those of clause 11.6.
package t1

import (
	"context"
	"errors"
	"fmt"
)

// Errors that a Link returns for faults which the protocol can repair.
var (
	ErrSilent  = errors.New("the card did not answer in time")
	ErrDamaged = errors.New("damaged block")
)

// Errors of a Session.
var (
	// ErrDeactivate means that the card must be reset or deactivated before further use.
	ErrDeactivate = errors.New("T=1 cannot continue")
	// ErrUncertain means that the card may or may not have run the command. The session is usable.
	ErrUncertain = errors.New("T=1 lost the answer; the command may have run and is not repeated")
	// ErrAborted means that the card has aborted the exchange. The session is usable.
	ErrAborted = errors.New("the card aborted the T=1 exchange")
	// ErrEmpty means that the card's answer had no status word.
	ErrEmpty = errors.New("the T=1 answer has no status word")
)

var (
	errCoding    = errors.New("block not allowed by the protocol")
	errRestarted = errors.New("the card has sent an ATR, so it has restarted and its state is lost")
	errExhausted = errors.New("no valid block after three attempts")
)

const (
	defaultField = 32
	maxResponse  = 65536 + 2
	attempts     = 3 // rules 6.4 and 7.4: one attempt and two more

	// maxIdle limits how many blocks that move no data, such as requests for more time, one command may take.
	maxIdle = 20_000
)

// Link carries blocks to a card.
type Link interface {
	// Exchange sends a block and returns the card's next block. If extension is not 0, it waits extension times the
	// block waiting time (BWT). The session tries to recover from ErrSilent and ErrDamaged. Any other error ends the
	// command.
	Exchange(ctx context.Context, block []byte, extension uint8) ([]byte, error)
}

// Config holds the parameters of a session.
type Config struct {
	IFSC int  // the longest information field that the card accepts, from the ATR; 0 means 32
	CRC  bool // blocks end in a CRC instead of an LRC, from the ATR

	// MaxField is the largest information field that the link can send; 0 means 254.
	MaxField int

	// Strict follows section 6.2 of the MCT specification. An S(IFS request) from the card then gets no S(IFS
	// response), and a protocol error or an abort request ends the session.
	Strict bool
}

// Session is the protocol state for one activated card. It is not safe for concurrent use.
type Session struct {
	link   Link
	config Config

	ifsc        int
	ifsd        int   // the longest field that we accept
	announced   int   // the IFSD that the card was told; 0 if none
	ns, nr      bool  // N(S) of our next I-block, and of the card's
	started     bool  // a valid block has been received
	needsResync bool  // an exchange broke off, so the sequence numbers are uncertain
	dead        error // why the session has ended; nil while it is usable
}

// New returns a session for a card that has just sent its ATR or its PPS response.
func New(link Link, config Config) *Session {
	if config.IFSC <= 0 {
		config.IFSC = defaultField
	}
	if config.MaxField <= 0 || config.MaxField > MaxField {
		config.MaxField = MaxField
	}
	// A reader may have announced an IFSD by itself, so accept any size until we announce one.
	return &Session{link: link, config: config, ifsc: config.IFSC, ifsd: MaxField}
}

// AnnounceIFSD tells the card the longest information field that it may send (rule 4).
func (s *Session) AnnounceIFSD(ctx context.Context, size int) error {
	if size < 1 || size > MaxField {
		return fmt.Errorf("IFSD %d is outside 1 to %d", size, MaxField)
	}
	err := s.request(ctx, block{pcb: sIFS, info: []byte{byte(size)}})
	if errors.Is(err, errExhausted) {
		return s.end(err)
	}
	if err == nil {
		s.ifsd, s.announced = size, size
	}
	return err
}

// Transmit sends a command APDU of any length and returns the response APDU.
func (s *Session) Transmit(ctx context.Context, command []byte) ([]byte, error) {
	if s.dead != nil {
		return nil, s.dead
	}
	if s.needsResync {
		if err := s.resynchronise(ctx); err != nil {
			return nil, err
		}
	}
	for attempt := 1; ; attempt++ {
		x := exchange{Session: s, unsent: command}
		s.needsResync = true
		response, err := x.run(ctx)
		switch {
		case err == nil, errors.Is(err, ErrAborted), errors.Is(err, ErrEmpty):
			s.needsResync = false
			return response, err
		case !errors.Is(err, errExhausted):
			return nil, err
		case !s.started: // rule 7.4.1
			return nil, s.end(err)
		}
		if err := s.resynchronise(ctx); err != nil { // rule 7.4.2
			return nil, err
		}
		if x.delivered {
			return nil, fmt.Errorf("%w: %w", ErrUncertain, err)
		}
		if attempt == attempts {
			return nil, err
		}
	}
}

// resynchronise restarts the protocol (rule 6).
func (s *Session) resynchronise(ctx context.Context) error {
	err := s.request(ctx, block{pcb: sResynch})
	if errors.Is(err, errExhausted) { // rule 6.4
		return s.end(fmt.Errorf("resynchronisation: %w", err))
	}
	if err != nil {
		return err
	}
	// Rule 6.3: back to the initial state, field sizes included.
	s.ns, s.nr, s.ifsc = false, false, s.config.IFSC
	if s.announced != 0 {
		if err := s.AnnounceIFSD(ctx, s.announced); err != nil {
			return err
		}
	}
	s.needsResync = false
	return nil
}

// request sends an S-block until the card gives the matching response (rule 7.3).
func (s *Session) request(ctx context.Context, out block) error {
	var last error
	for range attempts {
		in, err := s.swap(ctx, out, 0)
		switch {
		case err == nil && in.pcb == out.pcb|sResponse && string(in.info) == string(out.info):
			return nil
		case err == nil && in.pcb.isR():
			err = fmt.Errorf("%w: the card asked for the block again", ErrDamaged)
		case err == nil:
			err = fmt.Errorf("%w: PCB %02X in answer to %02X", errCoding, in.pcb, out.pcb)
		}
		last = err
		if !s.repairable(err) {
			return s.giveUp(err)
		}
	}
	return fmt.Errorf("%w: %w", errExhausted, last)
}

// swap sends one block and returns the card's next block.
func (s *Session) swap(ctx context.Context, out block, extension uint8) (block, error) {
	raw, err := s.link.Exchange(ctx, out.encode(s.config.CRC), extension)
	if err != nil {
		return block{}, fmt.Errorf("T=1: %w", err)
	}
	// No valid block starts like an ATR, so the card has restarted. Do not try to recover: the card has forgotten the
	// command, so it would ask for it and run it a second time.
	if len(raw) > 0 && (raw[0] == 0x3B || raw[0] == 0x3F) {
		return block{}, s.end(errRestarted)
	}
	in, err := decode(raw, s.config.CRC, s.ifsd)
	s.started = s.started || err == nil
	return in, err
}

func (s *Session) repairable(err error) bool {
	return errors.Is(err, ErrSilent) || errors.Is(err, ErrDamaged) || (errors.Is(err, errCoding) && !s.config.Strict)
}

// giveUp passes on err, which recovery cannot repair. If err is a protocol error, giveUp also ends the session
// (MCT 6.2.10 c).
func (s *Session) giveUp(err error) error {
	if errors.Is(err, errCoding) {
		return s.end(err)
	}
	return err
}

func (s *Session) end(cause error) error {
	s.dead = fmt.Errorf("%w: %s", ErrDeactivate, cause.Error())
	return s.dead
}
