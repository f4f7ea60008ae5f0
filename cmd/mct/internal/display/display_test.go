package display

import "testing"

func TestCardIsNamedWithItsArticle(t *testing.T) {
	for typeName, want := range map[string]string{
		"sle4442": "an sle4442", "at88sc102": "an at88sc102", "24c02": "a 24c02", "i2c": "an I2C card", "2wbp": "a 2-wire card",
	} {
		if got := ACard(typeName); got != want {
			t.Errorf("ACard(%q) is %q, want %q", typeName, got, want)
		}
	}
}
