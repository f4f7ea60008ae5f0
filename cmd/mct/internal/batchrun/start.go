package batchrun

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"ifdmct/client/batch"
	"ifdmct/cmd/mct/internal/batchlog"
)

// This file has the checks that are made before a run starts.

const logSuffix = ".log.csv"

// LogOf returns the default name of the log for the CSV file at path.
func LogOf(path string) string { return strings.TrimSuffix(path, filepath.Ext(path)) + logSuffix }

// EarlierLog helps to detect that a CSV file has been renamed. If the log at path is missing or empty, it looks at the other logs
// in that folder. It returns the log that has cards for most of the rows, and the number of those cards.
func EarlierLog(path string, rows []batch.Row) (other string, issued int) {
	const mostLogs = 50
	if info, err := os.Stat(path); err == nil && info.Size() > 0 {
		return "", 0
	}
	entries, _ := os.ReadDir(filepath.Dir(path)) // a missing folder is reported later, when the log is opened
	entries = slices.DeleteFunc(entries, func(e os.DirEntry) bool { return !strings.HasSuffix(e.Name(), logSuffix) })
	keys := map[string]bool{}
	for _, r := range rows {
		keys[r.Key()] = true
	}
	for _, entry := range entries[:min(len(entries), mostLogs)] {
		name := filepath.Join(filepath.Dir(path), entry.Name())
		log, err := batchlog.Open(name, true, nil)
		if err != nil || name == filepath.Clean(path) { // skip files that are not logs, and the log itself
			continue
		}
		_, saved := log.Cards()
		if n := len(slices.DeleteFunc(saved, func(p batch.Progress) bool { return p.Stage == batch.Unused || !keys[p.Card.Key] })); n > issued {
			other, issued = name, n
		}
	}
	return other, issued
}

// ErrReaderInUse refuses a second batch on a reader. Otherwise both batches would write to each card that is inserted.
var ErrReaderInUse = errors.New("another batch is using this reader")

// ClaimReader keeps other batches, of any user, from using a reader until release is called or the process ends. socket is the
// path of pcscd's socket, which tells readers of the same name apart if several pcscds are running.
func ClaimReader(socket, reader string) (release func(), err error) {
	// The claim is a socket name in Linux's abstract namespace. Unlike a lock file, it needs no folder that all users can write to,
	// and it disappears with its process.
	fd, err := syscall.Socket(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("claiming the reader: %w", err)
	}
	release = func() { _ = syscall.Close(fd) } // nothing has been written to it
	err = syscall.Bind(fd, &syscall.SockaddrUnix{Name: fmt.Sprintf("@mct-batch-%x", sha256.Sum256([]byte(socket+"\n"+reader)))})
	if err == nil {
		return release, nil
	}
	release()
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, ErrReaderInUse
	}
	return nil, fmt.Errorf("claiming the reader: %w", err)
}
