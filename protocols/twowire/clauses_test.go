package twowire_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"ifdmct/protocols/memcard"
	"ifdmct/protocols/pins"
	"ifdmct/protocols/twowire"
)

// The clauses are those of MKT part 6. docs/mkt.md lists them.

// scope is a Port that records each clock pulse as a character: 0 or 1 for the level of I/O, S for a START, P for a
// STOP, and R for a pulse while RST is high. A pulse on RST with no clock pulse during it is B, for break.
type scope struct {
	pulses     []byte
	last, rise pins.State
}

func (s *scope) Play(_ context.Context, states []pins.State) (levels []bool, _ error) {
	for _, now := range states {
		switch rose, fell := now&^s.last, s.last&^now; {
		case rose&pins.RST != 0:
			s.pulses = append(s.pulses, 'B')
		case rose&pins.CLK != 0:
			s.rise = now
		case fell&pins.CLK != 0 && now&pins.RST != 0:
			s.pulses[len(s.pulses)-1] = 'R'
		case fell&pins.CLK != 0:
			s.pulses = append(s.pulses, map[[2]pins.State]byte{{0, 0}: '0', {pins.IO, pins.IO}: '1', {pins.IO, 0}: 'S', {0, pins.IO}: 'P'}[[2]pins.State{s.rise & pins.IO, s.last & pins.IO}])
		}
		s.last, levels = now, append(levels, now&pins.IO != 0)
	}
	return levels, nil
}

func TestPulsesOfAResetAndOfReads(t *testing.T) {
	released := func(n int) string { return strings.Repeat("1", n) }
	for name, c := range map[string]struct {
		run  func(*scope) error
		want string
	}{
		"4.2.2 a further pulse after the ATR": {
			run:  func(s *scope) error { _, err := pins.Activate(t.Context(), s); return err },
			want: "R" + released(32+1),
		},
		"4.2.1 low bit first, 4.2.3 START and STOP, 4.2.4 a further pulse after the data": {
			run: func(s *scope) error {
				_, err := twowire.PinBus{Port: s}.Output(t.Context(), []byte{twowire.ReadSecurity, 0, 0}, 4)
				return err
			},
			want: "S" + "10001100" + "00000000" + "00000000" + "P" + released(32+1),
		},
		"4.2.4 also before the break that ends a read of main memory": {
			run: func(s *scope) error {
				_, err := twowire.PinBus{Port: s}.Output(t.Context(), []byte{twowire.ReadMain, 0xFF, 0}, 1)
				return err
			},
			want: "S" + "00001100" + "11111111" + "00000000" + "P" + released(8+1) + "B",
		},
	} {
		var s scope
		if err := c.run(&s); err != nil || string(s.pulses) != c.want {
			t.Errorf("%s: %v\n got %s\nwant %s", name, err, s.pulses, c.want)
		}
	}
}

// notebook is a Bus that records its commands in hex.
type notebook []string

func (n *notebook) Output(ctx context.Context, command []byte, size int) ([]byte, error) {
	return make([]byte, size), n.Process(ctx, command)
}

func (n *notebook) Process(_ context.Context, command []byte) error {
	*n = append(*n, fmt.Sprintf("%X", command))
	return nil
}

func TestFieldsOfEachCommand(t *testing.T) {
	ctx := t.Context()
	readAndWrite := func(c *twowire.Chip) error {
		_, err := c.Read(ctx, 0x42, 2)
		return errors.Join(err, c.Write(ctx, 0x42, []byte{0xAB, 0xCD}))
	}
	for name, c := range map[string]struct {
		h2   byte
		run  func(*twowire.Chip) error
		want string
	}{
		"4.3.1 256 units, 4.5.1 type 1, 4.5.2": {0x13, readAndWrite, "304200 3842AB 3843CD"},
		"4.3.1 512 units":                      {0x1B, readAndWrite, "30004200 380042AB 380043CD"},
		"4.3.1 65,536 units":                   {0x53, readAndWrite, "30004200 380042AB 380043CD"},
		"4.3.1 more units":                     {0x5B, readAndWrite, "3000004200 38000042AB 38000043CD"},
		"4.3.1 units of 16 bits":               {0x14, readAndWrite, "30210000 3821ABCD"},
		"4.5.1 type 2":                         {0x93, readAndWrite, "304202 3842AB 3843CD"},
		"4.5.3, 4.5.4": {0x13, func(c *twowire.Chip) error {
			_, err := c.Protection(ctx, 7, 1)
			return errors.Join(err, c.Protect(ctx, 7, []byte{0x55}))
		}, "340000 3C0755"},
		"4.4.3, 4.5.5 to 4.5.7": {0x13, func(c *twowire.Chip) error {
			_, err := c.Present(ctx, 7, []byte{0xA1, 0xA2, 0xA3})
			return err
		}, "390003 3301A1 3302A2 3303A3 3900FF 310000"},
	} {
		var sent notebook
		typ, err := twowire.TypeOf(memcard.Header{0xA2, c.h2, 0x10, 0x84})
		if err = errors.Join(err, c.run(twowire.New(&sent, typ))); err != nil || strings.Join(sent, " ") != c.want {
			t.Errorf("%s: %v, %v; want %s", name, sent, err, c.want)
		}
	}
}
