// Package pps builds the request and checks the response of a protocol and parameters selection (PPS), by which a
// reader and a card agree on a protocol and a speed (ISO/IEC 7816-3, clause 9).
package pps

import (
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"ifdmct/protocols/atr"
)

// ErrRefused reports an unsuccessful exchange. The card then needs a reset.
var ErrRefused = errors.New("PPS failed")

const (
	start    = 0xFF // PPSS
	hasSpeed = 0x10 // PPS0: PPS1 follows
)

// Speeds returns the speeds worth proposing to a card whose TA1 is limit, fastest first. Each has the card's F, and a D
// no larger than the card's. Speeds that are no faster than the default are left out.
func Speeds(limit atr.Speed) []atr.Speed {
	if !limit.Valid() {
		return nil
	}
	var speeds []atr.Speed
	for code := range atr.Speed(16) {
		s := limit&0xF0 | code
		if s.Valid() && s.D() <= limit.D() && s.D()*atr.DefaultSpeed.F() > s.F() {
			speeds = append(speeds, s)
		}
	}
	slices.SortFunc(speeds, func(a, b atr.Speed) int { return b.D() - a.D() })
	return speeds
}

// Request returns the PPS request for a protocol and a speed.
func Request(p atr.Protocol, s atr.Speed) []byte {
	request := []byte{start, byte(p)}
	if s != atr.DefaultSpeed {
		request = []byte{start, byte(p) | hasSpeed, byte(s)}
	}
	return append(request, check(request))
}

// Length returns the size of a request or response whose second byte is pps0.
func Length(pps0 byte) int { return 3 + bits.OnesCount8(pps0&0x70) }

// Agreed returns the speed that applies after the card has answered Request(p, s) with response. A card that leaves
// PPS1 out agrees to the protocol at the default speed (9.3). Any response that neither accepts nor declines the speed
// gives [ErrRefused].
func Agreed(p atr.Protocol, s atr.Speed, response []byte) (atr.Speed, error) {
	for _, speed := range []atr.Speed{s, atr.DefaultSpeed} {
		if slices.Equal(response, Request(p, speed)) {
			return speed, nil
		}
	}
	// Some cards decline by naming the default speed instead of leaving it out.
	declined := []byte{start, byte(p) | hasSpeed, byte(atr.DefaultSpeed)}
	if slices.Equal(response, append(declined, check(declined))) {
		return atr.DefaultSpeed, nil
	}
	return 0, fmt.Errorf("%w: the card answered % X to % X", ErrRefused, response, Request(p, s))
}

func check(message []byte) (sum byte) {
	for _, b := range message {
		sum ^= b
	}
	return sum
}
