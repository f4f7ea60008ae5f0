package bounded

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
)

func TestLimitIsTheLargestSizeThatIsRead(t *testing.T) {
	if data, err := ReadAll(strings.NewReader("1234"), 4); err != nil || string(data) != "1234" {
		t.Errorf("%q, %v", data, err)
	}
	for _, source := range []io.Reader{strings.NewReader("12345"), iotest.OneByteReader(strings.NewReader("123456"))} {
		if data, err := io.ReadAll(NewReader(source, 4)); !errors.Is(err, TooLargeError{Limit: 4}) || string(data) != "1234" {
			t.Errorf("%q, %v", data, err)
		}
	}
}

func TestRefusalNamesTheFileAndTheLimit(t *testing.T) {
	for limit, want := range map[Size]string{100: "100 bytes", 2 * KiB: "2 KiB", MiB: "1 MiB"} {
		if _, err := ReadFile("/dev/zero", limit); fmt.Sprint(err) != "read /dev/zero: too large: the limit is "+want {
			t.Error(err)
		}
	}
}

func TestMissingFileCanBeToldApart(t *testing.T) {
	if _, err := ReadFile(filepath.Join(t.TempDir(), "missing"), KiB); !errors.Is(err, fs.ErrNotExist) {
		t.Error(err)
	}
}
