package firmware

import "ifdmct/internal/driver/doubt"

// staleNotices are events from before the host opened the reader. A slowly polled
// interrupt endpoint delivers them when the host is already powering the card.
type staleNotices struct {
	waiting [][]byte
	due     bool
}

func (n *staleNotices) queue(doubts doubt.Set, notices ...[]byte) {
	*n = staleNotices{}
	if doubts.Has(doubt.StaleNotices) {
		n.waiting = notices
	}
}

func (n *staleNotices) take() ([]byte, bool) {
	if !n.due || len(n.waiting) == 0 {
		return nil, false
	}
	notice := n.waiting[0]
	n.waiting = n.waiting[1:]
	return notice, true
}
