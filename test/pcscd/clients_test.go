//go:build pcscd

package pcscd

import (
	"fmt"
	"path/filepath"
	"testing"

	"ifdmct/internal/testing/rig"
)

func TestScriptorAndTheExamples(t *testing.T) {
	inTempDir(t)
	write(t, "script", []byte("FF A4 00 00 01 06\nFF 20 00 00 03 FF FF FF\nFF D0 00 40 01 5A\nFF B0 00 40 01\n"))
	sh(t, "mct virtual --reader omnikey3121 --card sle4442 -- scriptor script").want(0, "< 90 07", "< 5A 90 00")

	examples := filepath.Join(rig.Root, "examples")
	sh(t, "cc -Wall -Werror -o c-example '%s/c/write_card.c' $(pkg-config --cflags --libs libpcsclite)", examples).want(0)
	sh(t, `here=$PWD; cd '%s/go'; GOWORK=off go build -o "$here/go-example"`, examples).want(0)
	for _, reader := range rig.Families {
		for _, example := range []string{"./c-example", "./go-example", fmt.Sprintf("/usr/bin/python3 '%s/python/write_card.py'", examples)} {
			if got := sh(t, "mct virtual --reader %s -- %s", reader, example).want(0); got.stdout != "Hello\n" {
				t.Errorf("%s on %s: %q", example, reader, got.stdout)
			}
		}
	}
}

func TestHostileCHost(t *testing.T) {
	inTempDir(t)
	sh(t, "cc -Wall -Werror -pthread -o host '%s/test/pcscd/testdata/host.c' $(pkg-config --cflags libpcsclite) -ldl", rig.Root).want(0)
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
	o := sh(t, "./host '%s/build/ifd-mct.bundle/Contents/Linux/libifdmct.so' %s 2>log", rig.Root, names).want(0, " 0 failed")
	t.Log(o.stdout)
	sh(t, "! grep 'internal error' log").want(0)
}

func TestLibraryIsLean(t *testing.T) {
	t.Chdir(rig.Root)
	sh(t, "go list -deps -f '{{if not .Standard}}{{.ImportPath}}{{end}}' ./cgo | grep -v '^ifdmct/' | grep -vEx 'github.com/google/gousb|golang.org/x/sys/unix'").want(1)
	sh(t, "go list -deps ./cgo | grep -Ex 'net|os/signal|ifdmct/internal/(virtual|pcsc).*'").want(1)
	sh(t, `go list -deps ./protocols/... | grep -E '^ifdmct/(reader|ifdhandler)|gousb'`).want(1)
	sh(t, `go list -deps ./internal/virtual/chip ./internal/virtual/cpu ./internal/virtual/firmware | grep '^ifdmct/' | grep -vE '/virtual/|/doubt$'`).want(1)
	sh(t, "nm -D --defined-only build/ifd-mct.bundle/Contents/Linux/libifdmct.so | grep -c ' IFDH'").want(0, "10")
}
