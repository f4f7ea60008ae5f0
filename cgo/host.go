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

// handler is made on first use, and outlives dlclose as the whole Go runtime does.
var handler = sync.OnceValue(func() *ifdhandler.Handler {
	// The live heap is a few hundred KB; by default, garbage could grow to 4 MB of pcscd's memory.
	debug.SetGCPercent(25)
	// With a spare processor, Go leaves the caller its own while it waits in the kernel. More only cost memory.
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

// libraryLog takes what gousb writes to Go's standard logger.
type libraryLog struct{}

func (libraryLog) Write(line []byte) (int, error) {
	// gousb reports each signal that interrupts its event loop, which simply goes on.
	if text := strings.TrimSpace(string(line)); !strings.Contains(text, "libusb: interrupted") {
		logError(errors.New(text))
	}
	return len(line), nil
}
