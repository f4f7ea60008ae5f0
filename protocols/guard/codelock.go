package guard

import (
	"crypto/subtle"
	"slices"

	"ifdmct/protocols/memcard"
)

// evidence is what the chip itself has shown of having a code. A stated type outranks a look, and yields to a proof.
type evidence uint8

const (
	unexamined     evidence = iota
	presumedNoCode          // it reads like a chip without a code
	presumedCode            // it reads like a chip with a code; an SLE4418 that ends in zeros does too
	noCode                  // proven: it has taken a write, or shown no counter to a verification
	provenCode              // it has judged a code, or ignored a write
)

// lockState says whether a card with a code accepts changes.
type lockState uint8

const (
	closed lockState = iota
	open
	unsure // a raw command or a broken-off verification may have opened it
)

// codeLock is all that is known of a card's code. Only the events below change it.
type codeLock struct {
	evidence evidence
	state    lockState

	// These last from one power-up to the next. A power cut of our own does not end them.
	accepted       bool   // the card has been open
	code           []byte // its code; nil if that is not known
	lastTryRefused bool   // the last try has been refused to a code
}

// examined notes what a closed card reads like.
func (l *codeLock) examined(e evidence) { l.evidence = e }

// hasCode reports a card that has shown a code, or reads as if it had one.
func (l *codeLock) hasCode() bool { return l.evidence == presumedCode || l.evidence == provenCode }

// poweredUp notes a power-up that an application or pcscd has asked for.
func (l *codeLock) poweredUp() {
	l.forgetCode()
	*l = codeLock{evidence: l.evidence}
}

// powerCut notes that the card has been off.
func (l *codeLock) powerCut() { l.state = closed }

// mayHaveChanged notes the start of anything that may open or close the card.
func (l *codeLock) mayHaveChanged() { l.state = unsure }

// opened notes that the card has accepted code.
func (l *codeLock) opened(code []byte) {
	l.evidence, l.state, l.accepted = provenCode, open, true
	l.learnCode(code)
}

// openedSerial notes that an AT88SC102 has accepted its code, which is no evidence of an SLE chip's.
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

// tookWrite notes that a card that was not known to be open has changed a byte.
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

// forgetCode comes before anything that may change the code.
func (l *codeLock) forgetCode() {
	clear(l.code)
	l.code = nil
}

func (l *codeLock) isCode(code []byte) bool {
	return l.code != nil && subtle.ConstantTimeCompare(l.code, code) == 1
}

// claimLastTry keeps the last try of a card that has been open for the code that opened it. After one
// refusal it refuses that code too: else each refusal would rule out a guess, at no cost.
func (l *codeLock) claimLastTry(code []byte) bool {
	if l.accepted && !l.isCode(code) {
		l.lastTryRefused = true
	}
	return !l.lastTryRefused
}

// fit returns t, or its sibling with or without a code where the chip has shown t to be wrong or unsafe.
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
