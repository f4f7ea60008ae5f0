package batchlog

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"ifdmct/internal/atomicfile"
	"ifdmct/internal/driver/bounded"
)

const maxLog = 32 * bounded.MiB // twice what the largest batch writes

var errInUse = errors.New("another batch is using it")

// logFile is a log on the disk. It keeps the whole text in memory, so that it can restore the file if another program replaces it.
type logFile struct {
	path string
	text []byte
	file *os.File // nil if the log is read-only
	warn func(string)
}

func openFile(path string, readOnly bool, warn func(string)) (f *logFile, err error) {
	f = &logFile{path: path, warn: warn}
	switch info, err := os.Stat(path); {
	case err == nil && !info.Mode().IsRegular():
		return f, errors.New("it is not an ordinary file")
	case readOnly && errors.Is(err, fs.ErrNotExist):
		return f, nil
	case readOnly:
		f.text, err = bounded.ReadFile(path, maxLog)
		return f, err
	}
	if f.file, err = openLocked(path); err != nil {
		return f, err
	}
	f.text, err = bounded.ReadAll(f.file, maxLog)
	if whole := withoutCutLine(f.text); err == nil && len(whole) < len(f.text) { // the cut line's unclosed quote would swallow every later line
		f.text, err = whole, f.file.Truncate(int64(len(whole)))
	}
	return f, err
}

// openLocked opens the file, creating it if need be, and takes an exclusive lock on it.
func openLocked(path string) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	if errors.Is(syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB), syscall.EWOULDBLOCK) {
		err = errInUse
	} else {
		err = atomicfile.SyncFolder(path)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

func (f *logFile) append(line []byte) error {
	switch {
	case len(f.text) == 0:
		line = append([]byte("\uFEFF"+strings.Join(heading, ",")+"\n"), line...) // the byte-order mark tells spreadsheets that it is UTF-8
	case !bytes.HasSuffix(f.text, []byte("\n")):
		line = append([]byte("\n"), line...)
	}
	if err := f.keepInPlace(); err != nil {
		return err
	}
	f.text = append(f.text, line...)
	_, err := f.file.Write(line)
	return errors.Join(err, f.file.Sync())
}

// keepInPlace restores the log if it has been deleted, replaced or truncated, for example by an editor or by a program that syncs
// folders. Whatever has replaced it is kept under another name.
func (f *logFile) keepInPlace() error {
	ours, err := f.file.Stat()
	if err != nil {
		return err
	}
	there, err := os.Stat(f.path)
	if err == nil && os.SameFile(ours, there) && there.Size() == int64(len(f.text)) {
		return nil
	}
	if err := f.file.Close(); err != nil {
		return err
	}
	if f.file, err = openLocked(f.path); err != nil {
		return fmt.Errorf("it has been replaced, and cannot be put back: %w", err)
	}
	other, err := bounded.ReadAll(f.file, maxLog)
	if err != nil || bytes.Equal(other, f.text) {
		return err
	}
	warning := f.path + " was changed or deleted by another program, and has been put back"
	if len(other) > 0 {
		aside, err := os.CreateTemp(filepath.Dir(f.path), filepath.Base(f.path)+".replaced-*")
		if err != nil {
			return err
		}
		_, err = aside.Write(other)
		if err = errors.Join(err, aside.Sync(), aside.Close()); err != nil {
			return err
		}
		warning += ". What that program saved is now in " + aside.Name()
	}
	f.warn(warning)
	if err := errors.Join(atomicfile.Write(f.path, f.text, 0o600), f.file.Close()); err != nil {
		return err
	}
	f.file, err = openLocked(f.path)
	return err
}

func (f *logFile) close() error {
	if f.file == nil {
		return nil
	}
	return f.file.Close()
}
