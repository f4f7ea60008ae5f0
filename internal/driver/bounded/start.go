package bounded

import (
	"fmt"
	"io"
	"os"
	"syscall"
)

// CheckStart is for a file that is about to be replaced or added to. It reports one that holds something of another kind,
// so that a slip of the hand does not damage a card's image. Files of the right kind begin with start.
// A file that is missing, empty, unreadable or not regular passes: opening it for writing decides what happens then.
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
