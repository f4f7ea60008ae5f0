// Package safe keeps a panic from ending the process that hosts the driver.
package safe

import (
	"fmt"
	"runtime/debug"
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
