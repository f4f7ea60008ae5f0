package ifdhandler

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// play takes a presence through a story. Each word of the story is the name of an event, or of a step listed here.
func play(t *testing.T, p *presence, story string) {
	var q question
	steps := map[string]func(){
		"inserted":   func() { p.moved(true) },
		"removed":    func() { p.moved(false) },
		"missed":     func() { p.missed(notice) },
		"asks":       func() { q = p.asking() },
		"absent":     func() { p.answered(q, saysAbsent) },
		"inactive":   func() { p.answered(q, saysInactive) },
		"active":     func() { p.answered(q, saysActive) },
		"unanswered": p.notAnswered,
		"later":      func() { time.Sleep(noticeLag); synctest.Wait() },
	}
	for word := range strings.FieldsSeq(story) {
		if step := steps[word]; step != nil {
			step()
		} else if e := slices.Index(eventNames, word); e >= 0 {
			p.report(event(e))
		} else {
			t.Fatalf("there is no step %q", word)
		}
	}
}

func TestStoriesOfACard(t *testing.T) {
	const (
		announced   = "inserted asks inactive powerUp poweredUp " // the card's notice came before the card was found
		unannounced = "asks inactive powerUp poweredUp "
		nextCard    = "waitEnds waitBegins asks inactive powerUp poweredUp "
	)
	for _, c := range []struct {
		name, story        string
		usual, powersCards state
	}{
		{"a notice that the reader's status refutes", announced + "inserted asks active", on, gone},
		{"the card's own notice, late", unannounced + "inserted asks active", on, on},
		{"an older removal before it", unannounced + "removed inserted asks active", on, on},
		{"a second notice after it", unannounced + "inserted asks active inserted asks active", on, gone},
		{"a notice too late to be its own", unannounced + "later inserted asks active", on, gone},
		{"the own notice of a mute card", "asks inactive powerUp poweredDown inserted asks inactive", off, off},
		{"the own notice of the next card", announced + "asks absent " + nextCard + "inserted asks active", on, on},
		{"a second swap just after a first", announced + "inserted asks inactive " + nextCard + "poweredDown inserted", gone, gone},
		{"a notice after one that may have been missed", "missed " + unannounced + "inserted asks active", on, gone},
		{"a swap just before a restart", announced + "poweredDown powerUp poweredUp inserted", gone, gone},
		{"a swap during a memory card's detection", "inserted asks inactive powerUp cycledUp inserted", gone, gone},
		{"a notice long after a restart", announced + "poweredDown powerUp poweredUp later inserted asks active", on, gone},
		{"a failed query after a notice", announced + "inserted asks unanswered", suspect, gone},
		{"and then a power-down", announced + "inserted asks unanswered poweredDown", gone, gone},
		{"a failed query after a removal", announced + "removed asks unanswered later", gone, gone},
		{"an answer that a notice has overtaken", announced + "asks inserted active", suspect, gone},
		{"an empty slot between two cards", announced + "asks inserted absent", gone, gone},
		{"an insertion during a query", "asks inserted absent " + unannounced + "inserted asks active", on, gone},
		{"failed queries that are apart", announced + "unanswered unanswered asks active unanswered unanswered", on, on},
		{"failed queries in a row", announced + "unanswered unanswered unanswered", gone, gone},
	} {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				for powersCards, want := range map[bool]state{false: c.usual, true: c.powersCards} {
					p := newPresence(t.Context(), powersCards)
					play(t, p, c.story)
					if p.state != want || (p.current() != nil) != want.hasCard() {
						t.Errorf("with powersCards=%t it is %s, want %s", powersCards, stateNames[p.state], stateNames[want])
					}
				}
			})
		})
	}
}

// If it got an error first, pcscd would power up the next card while programs are still connected to the old one.
func TestRemovalIsShownBeforeAReaderThatDoesNotAnswer(t *testing.T) {
	p := newPresence(t.Context(), false)
	p.beginWait()
	play(t, p, "asks inactive powerUp poweredUp unanswered unanswered")
	var views []view
	for _, story := range []string{"", "unanswered", "waitEnds", "waitBegins", "asks inactive"} {
		play(t, p, story)
		views = append(views, p.show())
	}
	if want := []view{aCard, noCard, noCard, noAnswer, aCard}; !slices.Equal(views, want) {
		t.Errorf("pcscd is shown %v, want %v", views, want)
	}
}
