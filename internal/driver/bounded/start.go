package bounded

import (
	"fmt"
	"io"
	"os"
	"syscall"
)

// CheckStart returns an error if the file at path does not begin with start. Call it before replacing or appending to a
// file, so that a mistyped name does not damage a file of another kind, such as a card's image.
//
// A file that is missing, empty, unreadable or not regular passes the check. Opening it for writing then decides what
// happens.
func CheckStart(path, start string) error {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return nil
	}
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil
	}
	defer file.Close()
	found, _ := io.ReadAll(io.LimitReader(file, int64(len(start))))
	if len(found) > 0 && string(found) != start {
		return fmt.Errorf("%s holds something else, and is left alone. Name another file", path)
	}
	return nil
}
