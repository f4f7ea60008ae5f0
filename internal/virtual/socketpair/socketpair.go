// Package socketpair makes a connection whose far end is handed to another process or to the kernel.
package socketpair

import (
	"errors"
	"net"
	"os"
	"syscall"
)

// New returns the two ends of a Unix socket of a kind such as syscall.SOCK_STREAM. The caller closes both.
func New(kind int) (ours net.Conn, theirs *os.File, err error) {
	pair, err := syscall.Socketpair(syscall.AF_UNIX, kind|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, nil, err
	}
	near, theirs := os.NewFile(uintptr(pair[0]), "near end"), os.NewFile(uintptr(pair[1]), "far end")
	defer near.Close() // net.FileConn duplicates the descriptor
	ours, err = net.FileConn(near)
	if err != nil {
		return nil, nil, errors.Join(err, theirs.Close())
	}
	return ours, theirs, nil
}
