package privacy_test

import (
	"testing"

	"ifdmct/protocols/privacy"
)

func TestInnermostMarkingCounts(t *testing.T) {
	inner := privacy.Marking{Level: privacy.Private, CommandHead: 5, AnswerTail: 2}
	if got := privacy.Of(privacy.With(privacy.Hide(t.Context()), inner)); got != inner {
		t.Errorf("got %+v", got)
	}
}
