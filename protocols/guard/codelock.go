package guard

import (
	"crypto/subtle"
	"slices"

	"ifdmct/protocols/memcard"
)

// evidence is what the chip itself has shown about whether it has a code. A type that the user states overrides what is
// only presumed from reads, but not what is proven.
type evidence uint8

const (
	unexamined     evidence = iota
	presumedNoCode          // it reads like a chip without a code
	presumedCode            // it reads like a chip with a code; an SLE4418 that ends in zeros does too
	noCode                  // proven: it has taken a write while closed, or shown no counter before a verification
	provenCode              // proven: it has judged a code, or ignored a write
)

// lockState says whether a card with a code accepts changes.
type lockState uint8

const (
	closed lockState = iota
	open
	unsure // a raw command or an interrupted verification may have opened it
)

// codeLock holds all that is known about a card's code, and about whether the card is open. Only its methods change it.
// Most of them record an event.
type codeLock struct {
	evidence evidence
	state    lockState

	// These fields are cleared by each power-up that a program or pcscd asks for, but not by cutPower.
	accepted       bool   // the card has been open
	code           []byte // its code; nil if that is not known
	lastTryRefused bool   // a code has been refused because only the last try was left
}

// examined records what reads of the closed card have shown about whether it has a code.
func (l *codeLock) examined(e evidence) { l.evidence = e }

// hasCode reports whether the card is proven or presumed to have a code.
func (l *codeLock) hasCode() bool { return l.evidence == presumedCode || l.evidence == provenCode }

// poweredUp notes a power-up that an application or pcscd has asked for.
func (l *codeLock) poweredUp() {
	l.forgetCode()
	*l = codeLock{evidence: l.evidence}
}

// powerCut notes that the card has been off.
func (l *codeLock) powerCut() { l.state = closed }

// mayHaveChanged notes that the card's state is no longer known. Call it before any command that may open or close the
// card.
func (l *codeLock) mayHaveChanged() { l.state = unsure }

// opened notes that the card has accepted code.
func (l *codeLock) opened(code []byte) {
	l.evidence, l.state, l.accepted = provenCode, open, true
	l.learnCode(code)
}

// openedSerial notes that an AT88SC102 has accepted its code. It leaves evidence alone, which concerns only SLE chips.
func (l *codeLock) openedSerial() { l.state = open }

// rejected notes that the card has judged code to be wrong.
func (l *codeLock) rejected(code []byte) {
	l.evidence, l.state = provenCode, closed
	if l.isCode(code) {
		l.forgetCode()
	}
}

// stayedClosed notes that a presentation or a write has had no effect at all.
func (l *codeLock) stayedClosed() { l.state = closed }

// ignoredWrite notes that a card that was not known to be open has left an unprotected byte as it was.
func (l *codeLock) ignoredWrite() { l.evidence, l.state = provenCode, closed }

// tookWrite notes that a write has changed a byte of a card that was not known to be open. If the card was known to be
// closed, it cannot have a code. Otherwise it must be open.
func (l *codeLock) tookWrite() {
	if l.state == closed {
		l.evidence = noCode
	} else {
		l.state, l.accepted = open, true
	}
}

func (l *codeLock) learnCode(code []byte) {
	l.forgetCode()
	l.code = slices.Clone(code)
}

// forgetCode wipes the remembered code. It is called before any command that may change the code.
func (l *codeLock) forgetCode() {
	clear(l.code)
	l.code = nil
}

func (l *codeLock) isCode(code []byte) bool {
	return l.code != nil && subtle.ConstantTimeCompare(l.code, code) == 1
}

// claimLastTry reports whether code may use the card's last try. If the card has been open, only the code that opened
// it may. After one refusal, that code is refused too. Otherwise codes could be tested without spending tries.
func (l *codeLock) claimLastTry(code []byte) bool {
	if l.accepted && !l.isCode(code) {
		l.lastTryRefused = true
	}
	return !l.lastTryRefused
}

// fit corrects t to the same chip with or without a code, such as SLE4418 to SLE4428, if the card has proven t wrong.
// It also chooses the type with a code for a card that seems to have one and may be open, because a write could
// otherwise damage its counter or code.
func (l *codeLock) fit(t memcard.Type) memcard.Type {
	switch {
	case l.evidence == noCode:
		return withoutCode(t)
	case l.evidence == provenCode, l.evidence == presumedCode && l.state != closed:
		return withCode(t)
	}
	return t
}

func withCode(t memcard.Type) memcard.Type {
	switch t {
	case memcard.SLE4418, memcard.SLE4428:
		return memcard.SLE4428
	case memcard.SLE4432:
		return memcard.SLE4442
	}
	t.CodeBytes = memcard.SLE4442.CodeBytes
	return t
}

func withoutCode(t memcard.Type) memcard.Type {
	switch t {
	case memcard.SLE4428:
		return memcard.SLE4418
	case memcard.SLE4442:
		return memcard.SLE4432
	}
	t.CodeBytes = 0
	return t
}
