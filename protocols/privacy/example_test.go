package privacy_test

import (
	"context"
	"fmt"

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
