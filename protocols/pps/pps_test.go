package pps_test

import (
	"errors"
	"slices"
	"testing"

	"ifdmct/protocols/atr"
	"ifdmct/protocols/pps"
)

func TestSpeeds(t *testing.T) {
	for limit, want := range map[atr.Speed][]atr.Speed{
		0x96: {0x96, 0x99, 0x95, 0x98, 0x94, 0x93, 0x92}, 0x18: {0x18, 0x14, 0x13, 0x12}, 0x33: {0x33}, 0x11: nil, 0x91: nil, 0x7F: nil,
	} {
		if got := pps.Speeds(limit); !slices.Equal(got, want) {
			t.Errorf("%v: %v", limit, got)
		}
	}
}

func TestAgreed(t *testing.T) {
	if request := pps.Request(atr.T1, 0x96); string(request) != "\xFF\x11\x96\x78" || pps.Length(request[1]) != 4 {
		t.Errorf("% X", request)
	}
	for response, want := range map[string]atr.Speed{
		"\xFF\x11\x96\x78": 0x96, "\xFF\x01\xFE": 0x11, "\xFF\x11\x11\xFF": 0x11, "\xFF\x11\x95\x7B": 0, "\xFF\x10\x96\x79": 0, "\xFF\x11\x96\x00": 0, "": 0,
	} {
		if got, err := pps.Agreed(atr.T1, 0x96, []byte(response)); got != want || errors.Is(err, pps.ErrRefused) != (want == 0) {
			t.Errorf("% X: %v, %v", response, got, err)
		}
	}
}
