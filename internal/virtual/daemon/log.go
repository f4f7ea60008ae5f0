package daemon

import (
	"bytes"
	"io"
	"regexp"
)

// removalLine matches what pcscd logs as errors when a card is merely pulled, or a client stops waiting for a card. Depending on
// its release, pcscd gives the status as a name or as a number: 616 is IFD_ICC_NOT_PRESENT, and 0x8010000C is SCARD_E_NO_SMARTCARD.
// The line about a failed reset has no status. It is safe to drop, because the driver logs any cause other than a removal itself.
var removalLine = regexp.MustCompile(`^\d+ \S+\.c:\d+:\w+\(\) (.*\b(` +
	`616|IFD_ICC_NOT_PRESENT|0x8010000C|SCARD_E_NO_SMARTCARD|SCARD_W_REMOVED_CARD)\b|Error resetting card|Can't remove client)`)

// QuietLog passes pcscd's log on, apart from the lines that an ordinary removal of a card causes.
type QuietLog struct {
	To      io.Writer
	pending []byte // a line that has not ended yet
}

// Write never fails, since pcscd must go on even if nobody reads its log.
func (l *QuietLog) Write(text []byte) (int, error) {
	for part := range bytes.Lines(text) {
		l.pending = append(l.pending, part...)
		if bytes.HasSuffix(part, []byte("\n")) {
			if !removalLine.Match(l.pending) {
				_, _ = l.To.Write(l.pending)
			}
			l.pending = nil
		}
	}
	return len(text), nil
}
