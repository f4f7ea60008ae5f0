package ifdhandler

import (
	"slices"
	"strings"
	"testing"
)

var (
	stateNames  = []string{"empty", "untried", "starting", "disturbed", "on", "suspect", "off", "restarting", "restarted", "gone", "told"}
	eventNames  = []string{"notice", "ownNotice", "recheck", "saysAbsent", "saysInactive", "saysActive", "powerUp", "detected", "poweredUp", "cycledUp", "poweredDown", "lagOver", "lost", "waitEnds", "waitBegins"}
	actionMarks = []string{nothing: "", ask: "?", beginCard: "+", endCard: "!", detectAgain: "*"}
)

// Each cell holds the next state, or a dot if the state stays the same, followed by the action's mark from actionMarks.
// Where a cell has two parts, the second is for a reader that powers cards by itself.
const table = `
           notice         ownNotice  recheck saysAbsent saysInactive saysActive powerUp    detected  poweredUp cycledUp  poweredDown lagOver lost  waitEnds waitBegins
empty      .?             .?         .?      .          untried+     untried+   .          .         .         .         .           .       .     .        .
untried    .?             .?         .?      gone!      .            .          starting   .         .         .         .           .       gone! .        .
starting   disturbed?     disturbed? .?      gone!      .            .          .          .         on        restarted off         .       gone! .        .
disturbed  .?             .?         .?      gone!      .            .          .          starting* suspect?  suspect?  off?        .       gone! .        .
on         suspect?/gone! suspect?   .?      gone!      gone!        .          restarting .         .         .         off         .       gone! .        .
suspect    .?/gone!       .?         .?      gone!      gone!        on         gone!      .         .         .         gone!       .       gone! .        .
off        gone!          .?         .?      gone!      .            .          restarting .         .         .         .           .       gone! .        .
restarting gone!          .?         .?      gone!      .            .          .          .         restarted restarted off         .       gone! .        .
restarted  gone!          .?         .?      gone!      gone!        .          restarting .         .         .         off         on      gone! .        .
gone       .?             .?         .?      .          .            .          .          .         .         .         .           .       .     told     .
told       .?             .?         .?      .          .            .          .          .         .         .         .           .       .     .        empty?
`

func cell(s state, e event, powersCards bool) string {
	to, todo := next(s, e, powersCards)
	if to == s {
		return "." + actionMarks[todo]
	}
	return stateNames[to] + actionMarks[todo]
}

func TestEveryCellOfThePresenceTable(t *testing.T) {
	rows := strings.Split(strings.TrimSpace(table), "\n")
	if !slices.Equal(strings.Fields(rows[0]), eventNames) || len(eventNames) != int(waitBegins)+1 || len(rows) != 1+int(told)+1 {
		t.Fatal("the table does not have every state and every event")
	}
	for s := range told + 1 {
		row := strings.Fields(rows[1+s])
		for e := range waitBegins + 1 {
			got := cell(s, e, false)
			if other := cell(s, e, true); other != got {
				got += "/" + other
			}
			if row[0] != stateNames[s] || got != row[1+e] {
				t.Errorf("%s + %s gives %s, and the table has %s in its row %s", stateNames[s], eventNames[e], got, row[1+e], row[0])
			}
		}
	}
}

// However the table is changed, pcscd must be shown the removal of one card before the next card can begin.
func TestEveryWayToANewCardShowsARemoval(t *testing.T) {
	only := map[state]state{gone: told, told: empty, empty: untried}
	for _, powersCards := range []bool{false, true} {
		for s := range told + 1 {
			for e := range waitBegins + 1 {
				to, todo := next(s, e, powersCards)
				ends, begins := s.hasCard() && !to.hasCard(), !s.hasCard() && to.hasCard()
				if ends != (todo == endCard) || begins != (todo == beginCard) || (ends && to != gone) || (!s.hasCard() && to != s && to != only[s]) {
					t.Errorf("%s + %s gives %s", stateNames[s], eventNames[e], cell(s, e, powersCards))
				}
			}
		}
	}
}
