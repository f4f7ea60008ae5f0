package virtual

import (
	"bufio"
	"fmt"
	"io"
	"time"

	"ifdmct/internal/virtual/chip"
)

// VCD writes a socket's signals as a value change dump, in modelled microseconds.
type VCD struct {
	w    *bufio.Writer // keeps its first error for Flush
	last [4]bool
	now  int64
}

// VCDStart begins every dump.
const VCDStart = "$timescale 1 us $end\n"

// NewVCD starts a dump. To record a socket, set the socket's Probe field to the dump's Probe method.
func NewVCD(w io.Writer) *VCD {
	v := &VCD{w: bufio.NewWriter(w)}
	v.printf(VCDStart + "$scope module card $end\n")
	for i, name := range []string{"VCC", "RST", "CLK", "IO"} {
		v.printf("$var wire 1 %c %s $end\n", 'a'+i, name)
	}
	v.printf("$upscope $end\n$enddefinitions $end\n#0\n0a\n0b\n0c\n0d\n")
	return v
}

func (v *VCD) printf(format string, arguments ...any) { _, _ = fmt.Fprintf(v.w, format, arguments...) }

// Probe records the levels at a moment.
func (v *VCD) Probe(now time.Duration, p chip.Pins) {
	for i, level := range [4]bool{p.VCC, p.RST, p.CLK, p.IO} {
		if level == v.last[i] {
			continue
		}
		if now.Microseconds() != v.now {
			v.now = now.Microseconds()
			v.printf("#%d\n", v.now)
		}
		digit := '0'
		v.last[i] = level
		if level {
			digit = '1'
		}
		v.printf("%c%c\n", digit, 'a'+i)
	}
}

// Flush ends the dump a little after the last change of a signal, so that protocol decoders see that change too.
func (v *VCD) Flush() error {
	v.printf("#%d\n", v.now+100)
	return v.w.Flush()
}
