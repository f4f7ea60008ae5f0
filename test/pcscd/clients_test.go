//go:build pcscd

package pcscd

import (
	"fmt"
	"path/filepath"
	"testing"

	"ifdmct/internal/testing/rig"
)

func TestPcscScanOnEveryFamily(t *testing.T) {
	if handedOff(t, "pcsc_scan", "ATR_analysis") {
		return
	}
	inTempDir(t)
	// With a fresh list in its cache, pcsc_scan does not try to download one.
	rig.WriteFile(t, "smartcard_list.txt", []byte("3B 04 A2 13 10 91\n\tthe test's SLE4442\n"))
	together(t, rig.Families, func(t *testing.T, reader string) {
		rig.Sh(t, "XDG_CACHE_HOME=$PWD mct virtual -r %s -- pcsc_scan -t 1", reader).
			Want(0, rig.Model(t, reader).Label+" (virtual) 00 00", "Card inserted", "3B 04 A2 13 10 91", "the test's SLE4442")
	})
}

func TestScriptor(t *testing.T) {
	if handedOff(t, "scriptor") {
		return
	}
	inTempDir(t)
	rig.WriteFile(t, "script", []byte("FF A4 00 00 01 06\nFF 20 00 00 03 FF FF FF\nFF D0 00 40 01 5A\nFF B0 00 40 01\n"))
	rig.Sh(t, "mct virtual --reader omnikey3121 --card sle4442 -- scriptor script").Want(0, "< 90 07", "< 5A 90 00")
}

func TestExamples(t *testing.T) {
	if handedOff(t, "python:smartcard") {
		return
	}
	inTempDir(t)
	examples := filepath.Join(rig.Root, "examples")
	rig.Sh(t, "cc -Wall -Werror -o c-example '%s/c/write_card.c' $(pkg-config --cflags --libs libpcsclite)", examples).Want(0)
	rig.Sh(t, `here=$PWD; cd '%s/go'; GOWORK=off go build -o "$here/go-example"`, examples).Want(0)
	for _, reader := range rig.Families {
		for _, example := range []string{"./c-example", "./go-example", fmt.Sprintf("/usr/bin/python3 '%s/python/write_card.py'", examples)} {
			if got := rig.Sh(t, "mct virtual --reader %s -- %s", reader, example).Want(0); got.Stdout != "Hello\n" {
				t.Errorf("%s on %s: %q", example, reader, got.Stdout)
			}
		}
	}
}

func TestHostileCHost(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	rig.Sh(t, "cc -Wall -Werror -pthread -o host '%s/test/pcscd/testdata/host.c' $(pkg-config --cflags libpcsclite) -ldl", rig.Root).Want(0)
	var names string
	for i, job := range [][2]string{{"gempc-twin", "t1"}, {"omnikey3121", "sle4442"}} {
		reader := rig.Reader(t, job[0])
		reader.Insert(rig.Card(t, job[1]))
		socket := filepath.Join(rig.RunDir, fmt.Sprint("host", i))
		listener, err := reader.Listen(socket)
		rig.Check(t, err)
		defer listener.Close()
		names += " " + reader.DeviceName(socket)
	}
	o := rig.Sh(t, "./host '%s/build/ifd-mct.bundle/Contents/Linux/libifdmct.so' %s 2>log", rig.Root, names).Want(0, " 0 failed")
	t.Log(o.Stdout)
	rig.Sh(t, "! grep 'internal error' log").Want(0)
}

func TestLibraryIsLean(t *testing.T) {
	if handedOff(t, "nm") {
		return
	}
	t.Chdir(rig.Root)
	rig.Sh(t, "go list -deps -f '{{if not .Standard}}{{.ImportPath}}{{end}}' ./cgo | grep -v '^ifdmct/' | grep -vEx 'github.com/google/gousb|golang.org/x/sys/unix'").Want(1)
	rig.Sh(t, "go list -deps ./cgo | grep -Ex 'net|os/signal|ifdmct/internal/(virtual|pcsc).*'").Want(1)
	rig.Sh(t, `go list -deps ./protocols/... | grep -E '^ifdmct/(reader|ifdhandler)|gousb'`).Want(1)
	// The emulations are an independent check of the driver. So they share no code with it, except the names of the doubts and a
	// package that reads files.
	rig.Sh(t, `go list -deps ./internal/virtual/chip ./internal/virtual/cpu ./internal/virtual/firmware | grep '^ifdmct/' | grep -vE '/virtual/|/doubt$|/bounded$'`).Want(1)
	rig.Sh(t, "nm -D --defined-only build/ifd-mct.bundle/Contents/Linux/libifdmct.so | grep -c ' IFDH'").Want(0, "10")
}
