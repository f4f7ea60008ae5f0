// Package safe keeps a panic from ending the process that hosts the driver.
package safe

import (
	"fmt"
	"runtime/debug"
	"syscall"
)

// Call runs f, and returns a panic in it as an error.
func Call(f func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("internal error: %v\n%s", cause, debug.Stack())
		}
	}()
	return f()
}

// Callback wraps f for a timer, which runs it in a goroutine of its own. There is no caller to return a panic to, so
// the panic is written to standard error, which systemd adds to pcscd's log.
func Callback(f func()) func() {
	return func() {
		if err := Call(func() error { f(); return nil }); err != nil {
			// Package os would end the process if standard error were a broken pipe.
			_, _ = syscall.Write(syscall.Stderr, fmt.Appendf(nil, "ifd-mct: %v\n", err))
		}
	}
}
