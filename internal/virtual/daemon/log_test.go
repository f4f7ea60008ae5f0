package daemon

import (
	"fmt"
	"strings"
	"testing"
)

func TestQuietLogDropsOnlyTheLinesOfARemoval(t *testing.T) {
	const removal = `00000000 ifdwrapper.c:543:IFDTransmit() Card not transacted: 616
00000033 winscard.c:1621:SCardTransmit() Card not transacted: rv=SCARD_E_NO_SMARTCARD
00000434 winscard.c:935:SCardDisconnect() Error resetting card.
00030797 eventhandler.c:108:EHUnregisterClientForEvent() Can't remove client: 13
00000228 ../src/winscard.c:931:SCardDisconnect() Error powering down card: rv=SCARD_W_REMOVED_CARD
`
	const faults = `00000616 ifd-mct: reader 076b:3031: the card does not answer (CCID error FE: card mute)
00000616 ifdwrapper.c:616:IFDTransmit() Card not transacted: 612
00000031 winscard.c:338:SCardConnect() Error powering up card: rv=SCARD_E_NOT_TRANSACTED
ERROR: ld.so: object 'libifdmct-paths.so' from LD_PRELOAD cannot be preloaded: ignored.
`
	const log = removal + faults + removal
	for cut := range len(log) {
		var passed strings.Builder
		l := &QuietLog{To: &passed}
		fmt.Fprint(l, log[:cut])
		fmt.Fprint(l, log[cut:])
		if passed.String() != faults {
			t.Fatalf("written in two parts, cut at %d:\n%s", cut, &passed)
		}
	}
}
