package journal

import (
	"os"
	"strings"
	"testing"
)

// stored is a record in format 1.
const stored = `{"format":1,"job":{"kind":"rewrite","aid":"F000000001"},"bus":"2-wire","size":8,` +
	`"steps":[{"offset":4,"old":"FFFF","new":"6C6F"},{"offset":1,"old":"02","new":"04"}],"unchanged":[{"offset":0,"old":"40"},{"offset":2,"old":"4865"}]}`

func memoryOf(card []byte) Memory {
	return func(address, n int) ([]byte, error) { return card[address:][:n], nil }
}

func TestWhichCardsARecordExplains(t *testing.T) {
	r, err := parse([]byte(stored))
	if err != nil {
		t.Fatal(err)
	}
	for card, want := range map[string]Match{
		"\x40\x02He\xFF\xFF": {Stage: Unrelated}, // untouched
		"\x40\x02He\xEC\xFF": {Stage: HalfWay, Strays: 1},
		"\x40\x02Hel\xFF":    {Stage: HalfWay},
		"\x40\x02Helo":       {Stage: HalfWay},
		"\x40\x86Helo":       {Stage: HalfWay, Strays: 1},
		"\x40\x04Helo":       {Stage: Finished},
		"\x40\x02Hal\xFF":    {Stage: Unrelated}, // other content
		"\x40\x02Hexy":       {Stage: Unrelated}, // other data in the first step's place
		"\x40\x04Hel\xFF":    {Stage: Unrelated}, // the steps are out of order
	} {
		if got, err := r.Match(memoryOf([]byte(card))); got != want || err != nil {
			t.Errorf("%q: %+v, %v; want %+v", card, got, err, want)
		}
	}
}

func TestRecordIsStoredInItsFormatAndOnlyForItsOwner(t *testing.T) {
	r, _ := parse([]byte(stored)) // TestWhichCardsARecordExplains checks this error
	folder := t.TempDir() + "/new"
	for range 2 {
		if err := r.Save(folder); err != nil {
			t.Fatal(err)
		}
	}
	records, err := Load(folder)
	if err != nil || len(records) != 2 {
		t.Fatalf("%d records, %v", len(records), err)
	}
	text, _ := os.ReadFile(records[0].Path)
	if info, err := os.Stat(records[0].Path); err != nil || info.Mode().Perm() != 0o600 || strings.TrimSpace(string(text)) != stored {
		t.Errorf("%v, %v: %s", info, err, text)
	}
}

func FuzzRecord(f *testing.F) {
	f.Add([]byte(stored))
	f.Fuzz(func(t *testing.T, text []byte) {
		const largest = 1 << 10
		if r, err := parse(text); err == nil && r.Size <= largest {
			if _, err := r.Match(memoryOf(make([]byte, r.Size))); err != nil { // memoryOf panics if Match reads past the card's end
				t.Fatal(err)
			}
		}
	})
}
