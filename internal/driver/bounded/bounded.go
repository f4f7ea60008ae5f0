// Package bounded reads files and streams up to a limit, so that a wrong or endless one cannot fill the memory.
package bounded

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
)

// Size is a number of bytes.
type Size int

// The units of a Size.
const (
	KiB Size = 1 << 10
	MiB Size = 1 << 20
)

// KernelFile is a limit that is large enough for any attribute or status file in /sys or /proc.
const KernelFile = 64 * KiB

func (s Size) String() string {
	switch {
	case s%MiB == 0:
		return fmt.Sprintf("%d MiB", s/MiB)
	case s%KiB == 0:
		return fmt.Sprintf("%d KiB", s/KiB)
	}
	return fmt.Sprintf("%d bytes", int(s))
}

// TooLargeError reports a source that has more than Limit bytes.
type TooLargeError struct{ Limit Size }

func (e TooLargeError) Error() string { return "too large: the limit is " + e.Limit.String() }

type reader struct {
	source      io.Reader
	limit, read Size
}

// NewReader returns a reader that fails with a TooLargeError if source has more than limit bytes. io.LimitReader would
// instead pretend that source had ended.
func NewReader(source io.Reader, limit Size) io.Reader {
	return &reader{source: io.LimitReader(source, int64(limit)+1), limit: limit}
}

func (r *reader) Read(p []byte) (int, error) {
	n, err := r.source.Read(p)
	r.read += Size(n)
	if r.read > r.limit {
		return max(n-1, 0), TooLargeError{Limit: r.limit}
	}
	return n, err
}

// ReadAll is io.ReadAll with a limit.
func ReadAll(source io.Reader, limit Size) ([]byte, error) {
	data, err := io.ReadAll(NewReader(source, limit))
	if err != nil {
		return nil, err
	}
	return data, nil
}

// ReadFile is os.ReadFile with a limit. Its errors name the file.
func ReadFile(path string, limit Size) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := ReadAll(file, limit)
	if errors.Is(err, TooLargeError{Limit: limit}) {
		err = &fs.PathError{Op: "read", Path: path, Err: err}
	}
	return data, err
}
