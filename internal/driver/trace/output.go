package trace

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"syscall"

	"ifdmct/internal/driver/bounded"
)

const maxFile = 256 << 20

// output is a file that all readers write to. It is opened for appending, so that a restart of pcscd loses nothing.
type output struct {
	what   string      // its name in messages
	failed func(error) // called once if recording has to stop

	mu   sync.Mutex
	file *os.File // nil once closed, full or broken
	size int64
}

// openOutput opens a file for appending. It refuses a file that is not empty and does not begin with start.
func openOutput(what, path, start string, failed func(error)) (*output, error) {
	if err := bounded.CheckStart(path, start); err != nil {
		return nil, fmt.Errorf("no %s is recorded: %w", what, err)
	}
	// Only a regular file is accepted. A pipe or a terminal could block pcscd, either here or at any write.
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND|syscall.O_NONBLOCK|syscall.O_NOCTTY, 0o600)
	if err != nil {
		return nil, fmt.Errorf("no %s is recorded: %w", what, err)
	}
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return nil, errors.Join(fmt.Errorf("no %s is recorded: %s is not a regular file", what, path), err, file.Close())
	}
	return &output{what: what, failed: failed, file: file, size: info.Size()}, nil
}

func (o *output) write(data []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.file == nil {
		return
	}
	_, err := o.file.Write(data)
	o.size += int64(len(data))
	if err == nil && o.size > maxFile {
		err = fmt.Errorf("%s has reached %d MiB", o.file.Name(), maxFile>>20)
	}
	if err != nil {
		o.failed(fmt.Errorf("the %s is no longer recorded: %w", o.what, err))
		_ = o.file.Close() // the first error is the one that matters
		o.file = nil
	}
}

// Close ends the recording.
func (o *output) Close() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.file == nil {
		return nil
	}
	err := o.file.Close()
	o.file = nil
	return err
}
