// Command cgo is libifdmct.so: the IFD handler's C entry points. They convert
// types, contain panics, and turn errors into codes and log lines.
package main

/*
#cgo pkg-config: libpcsclite
#cgo LDFLAGS: -ldl -Wl,--as-needed
#include <stdlib.h>
#include "host.h"
*/
import "C"

import (
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"unsafe"

	"ifdmct/ifdhandler"
	"ifdmct/internal/driver/bounded"
	"ifdmct/internal/driver/plist"
	"ifdmct/internal/driver/settings"
)

func main() {}

// handler returns the one Handler, which is made on first use. Like the whole Go runtime, it stays in memory after
// dlclose.
var handler = sync.OnceValue(func() *ifdhandler.Handler {
	// The live heap is a few hundred KB. With the default setting, garbage could grow to 4 MB of pcscd's memory.
	debug.SetGCPercent(25)
	// While Go's scheduler has an idle processor (a P), it lets a thread that is waiting in the kernel keep its own. So
	// two are enough, and more would only cost memory.
	runtime.GOMAXPROCS(2)
	log.SetFlags(0)
	log.SetOutput(libraryLog{})
	list, err := readPlist()
	s, invalid := settings.Load(list, os.Getenv)
	if err = errors.Join(err, invalid); err != nil {
		logError(fmt.Errorf("settings: %w", err))
	}
	C.ifdmct_watch_exit()
	return ifdhandler.New(s, logError)
})

// readPlist reads the Info.plist of the bundle that this library is in, if it is in one.
func readPlist() (plist.List, error) {
	library, err := filepath.EvalSymlinks(C.GoString(C.ifdmct_library_path()))
	if err != nil {
		return nil, err
	}
	text, err := bounded.ReadFile(filepath.Join(filepath.Dir(library), "..", "Info.plist"), plist.MaxFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return plist.Parse(string(text))
}

func logError(err error) {
	message := C.CString(strings.ReplaceAll(err.Error(), "\n", "; "))
	defer C.free(unsafe.Pointer(message))
	C.ifdmct_log(message)
}

// libraryLog passes on to pcscd's log what gousb writes to Go's standard logger.
type libraryLog struct{}

func (libraryLog) Write(line []byte) (int, error) {
	// gousb logs each signal that interrupts its event loop. That is harmless: the loop simply goes on.
	if text := strings.TrimSpace(string(line)); !strings.Contains(text, "libusb: interrupted") {
		logError(errors.New(text))
	}
	return len(line), nil
}
