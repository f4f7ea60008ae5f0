package daemon

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxName leaves room within pcscd's 128 bytes for the numbers that it adds, and for a NUL.
const maxName = 128 - len(" 00 00") - 1

var endsInNumbers = regexp.MustCompile(` [0-9A-F]{2} 00$`)

// CheckName returns an error if pcscd could not show a reader's name unchanged. pcscd always appends
// the numbers of the reader and of its slot.
func CheckName(name string) error {
	const markup = `"\<>` // these have a meaning in reader.conf or Info.plist
	switch {
	case len(name) > maxName:
		return fmt.Errorf("it has %d bytes, but pcscd allows only %d", len(name), maxName)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) || strings.ContainsAny(name, markup):
		return fmt.Errorf("a reader's name must be one line of text, with none of the characters %s", markup)
	case name != strings.TrimSpace(name):
		return errors.New("it starts or ends with a space")
	case endsInNumbers.MatchString(name):
		return fmt.Errorf("pcscd adds the last two numbers itself, so give only %q", endsInNumbers.ReplaceAllString(name, ""))
	}
	return nil
}
