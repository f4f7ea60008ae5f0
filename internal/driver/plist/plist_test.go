package plist_test

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"ifdmct/internal/driver/plist"
)

const sample = `<dict>
	<key>a</key><string>old</string>
	<!-- <key>b</key> <string>live, as for pcscd</string> -->
	# <string>hidden</string>
	<key>c</key>
	<array>
		<string>R&amp;D #1</string>
		<string></string>
	</array>
	<key>a</key>
	<string>new</string>`

func TestParse(t *testing.T) {
	want := plist.List{
		{Key: "a", Values: []string{"new"}}, {Key: "b", Values: []string{"live, as for pcscd"}}, {Key: "c", Values: []string{"R&D #1"}, Array: true},
	}
	if got, err := plist.Parse(sample); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%+v, %v", got, err)
	}
	if _, err := plist.Parse("\n<key>a\n</key>"); err == nil || err.Error() != "line 2: <key> is not closed on the same line" {
		t.Error(err)
	}
}

func FuzzRoundTrip(f *testing.F) {
	f.Add(sample)
	f.Fuzz(func(t *testing.T, text string) {
		list, _ := plist.Parse(text)
		again, err := plist.Parse(list.String())
		same := func(a, b plist.Entry) bool { return a.Key == b.Key && slices.Equal(a.Values, b.Values) }
		if err != nil || !slices.EqualFunc(list, again, same) {
			t.Fatalf("%q became %q, %v", list.String(), again.String(), err)
		}
	})
}

func BenchmarkExtremeFiles(b *testing.B) {
	var keys []byte
	for i := 0; len(keys) < int(plist.MaxFile); i++ {
		keys = fmt.Appendf(keys, "<key>%04x</key>", i)
	}
	for name, text := range map[string]string{"keys": string(keys), "open tags": strings.Repeat("<", int(plist.MaxFile))} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				_, _ = plist.Parse(text) // only the time matters
			}
		})
	}
}
