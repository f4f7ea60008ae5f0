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

// What must hold before a run starts.

const logSuffix = ".log.csv"

// LogOf returns the usual name of a file's log.
func LogOf(path string) string { return strings.TrimSuffix(path, filepath.Ext(path)) + logSuffix }

// EarlierLog is for a log that has not been begun, as that of a renamed file.
// It returns another in its folder by which some of the rows have a card already, and their number.
func EarlierLog(path string, rows []batch.Row) (other string, issued int) {
	const mostLogs = 50
	if info, err := os.Stat(path); err == nil && info.Size() > 0 {
		return "", 0
	}
	entries, _ := os.ReadDir(filepath.Dir(path)) // opening the log reports a folder that is not there
	entries = slices.DeleteFunc(entries, func(e os.DirEntry) bool { return !strings.HasSuffix(e.Name(), logSuffix) })
	keys := map[string]bool{}
	for _, r := range rows {
		keys[r.Key()] = true
	}
	for _, entry := range entries[:min(len(entries), mostLogs)] {
		name := filepath.Join(filepath.Dir(path), entry.Name())
		log, err := batchlog.Open(name, true, nil)
		if err != nil || name == filepath.Clean(path) { // a file that is no log has no cards
			continue
		}
		_, saved := log.Cards()
		if n := len(slices.DeleteFunc(saved, func(p batch.Progress) bool { return p.Stage == batch.Unused || !keys[p.Card.Key] })); n > issued {
			other, issued = name, n
		}
	}
	return other, issued
}

// ErrReaderInUse refuses a second batch on a reader. Both would take each card that is inserted.
var ErrReaderInUse = errors.New("another batch is using this reader")

// ClaimReader keeps other batches, of any user, off a reader of the pcscd that has a socket, until release is called or the process ends.
func ClaimReader(socket, reader string) (release func(), err error) {
	// A name in Linux's abstract namespace needs no folder that all users can write to, and cannot outlive its process.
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
