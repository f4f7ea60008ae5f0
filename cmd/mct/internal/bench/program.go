package bench

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"time"

	"ifdmct/internal/virtual/cpu"
	"ifdmct/internal/virtual/vpcd"
)

// A card program is a program that acts as a processor card over TCP. Its card is in the slot from the
// program's first answer until the program disconnects, unless `mct slot remove` has taken the card out.

func (f CardFlags) port() (int, error) {
	_, argument := f.kind()
	port, err := strconv.ParseUint(cmp.Or(argument, strconv.Itoa(vpcd.DefaultPort)), 10, 16)
	if err != nil {
		return 0, fmt.Errorf("--card %s: write vpcd, or vpcd:PORT with a port number. The address is always 127.0.0.1", f.Card)
	}
	return int(port), nil
}

// listen opens the port on which programs can connect to act as the card c.
func (s *station) listen(c *card) error {
	port, err := c.flags.port()
	if err != nil {
		return err
	}
	c.listener, err = vpcd.Listen(port, vpcd.Usual)
	if err != nil {
		return fmt.Errorf("%w. Give another port as vpcd:PORT, or vpcd:0 for a free one", err)
	}
	go func() {
		for {
			program, err := c.listener.Next()
			if err != nil {
				return // the listener has been closed
			}
			go s.host(c, program)
		}
	}()
	return nil
}

// host lets a program act as the card c, once it has answered and any earlier program has disconnected. It waits
// for the answer before it takes the lock, so that a program that never answers does not hold up the others.
func (s *station) host(c *card, program *vpcd.Program) {
	c.connected.Add(1)
	defer c.connected.Add(-1)
	if !program.AwaitFirstAnswer() {
		if cause := program.Wait(); !errors.Is(cause, vpcd.ErrClosed) {
			s.bench.note(fmt.Sprintf("%v, and has given no ATR", cause))
		}
		return
	}
	c.programsTurn.Lock()
	defer c.programsTurn.Unlock()
	s.follow(c, program)
	cause := program.Wait()
	if s.follow(c, nil) {
		s.bench.note(fmt.Sprintf("%v, so its card has left %s", cause, s.reader.Model.Name))
	}
}

// follow puts the card in when its program has connected, and takes it out when program is nil. It
// reports whether the slot has changed between empty and full.
func (s *station) follow(c *card, program *vpcd.Program) bool {
	s.bench.mu.Lock()
	defer s.bench.mu.Unlock()
	if s.card != c || s.bench.closed {
		return false // c has been discarded, and its listener shut
	}
	wasIn := s.hasCard()
	err := s.takeOut()
	c.program = program
	if program != nil {
		c.CPU = &cpu.Card{ATR: c.CPU.ATR, Flaws: c.CPU.Flaws, Fetching: c.CPU.Fetching, Program: program, Application: program.Answer}
		if c.wanted {
			err = errors.Join(err, s.putIn())
		}
	}
	if err != nil && s.bench.ctx.Err() == nil {
		s.bench.note(err.Error())
	}
	return wasIn != s.hasCard()
}

// awaitProgram waits until the card's program has connected and answered. For any other kind of card,
// it returns at once. The bench's lock must not be held.
func (s *station) awaitProgram(wait time.Duration) error {
	for deadline := time.Now().Add(wait); ; time.Sleep(lookAgain) {
		s.bench.mu.Lock()
		c := s.card
		ready := c == nil || c.listener == nil || c.program != nil
		s.bench.mu.Unlock()
		switch {
		case ready:
			return nil
		case s.bench.ctx.Err() != nil:
			return failure{s.bench.ctx.Err()}
		case time.Now().After(deadline) && c.connected.Load() > 0:
			return failure{fmt.Errorf("the card program on 127.0.0.1:%d has not answered within %v. The slot stays empty until it does; "+
				"a longer --wait gives it more time", c.listener.Port(), wait)}
		case time.Now().After(deadline):
			return failure{fmt.Errorf("no card program has connected to 127.0.0.1:%d within %v. The slot stays empty until one does", c.listener.Port(), wait)}
		}
	}
}
