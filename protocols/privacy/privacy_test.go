package privacy_test

import (
	"context"
	"fmt"
	"testing"

	"ifdmct/protocols/privacy"
)

func Example() {
	record := func(ctx context.Context, payload string) {
		if privacy.Of(ctx).Level == privacy.Secret {
			payload = "****"
		}
		fmt.Println(payload)
	}
	ctx := context.Background()
	record(ctx, "read")
	record(privacy.Hide(ctx), "1234")
	// Output:
	// read
	// ****
}

func TestInnermostMarkingCounts(t *testing.T) {
	inner := privacy.Marking{Level: privacy.Private, CommandHead: 5, AnswerTail: 2}
	if got := privacy.Of(privacy.With(privacy.Hide(t.Context()), inner)); got != inner {
		t.Errorf("got %+v", got)
	}
}
