//go:build pcscd

package pcscd

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"ifdmct/internal/virtual/daemon"
	"ifdmct/test/internal/rig"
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

// startVicc runs vsmartcard's ISO 7816-4 card, and returns a function that sends it a message of its protocol.
func startVicc(t *testing.T) func(message []byte, answered bool) []byte {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	rig.Check(t, err)
	defer listener.Close()
	// Debian's package has its modules one folder too deep, and asks for pycryptodome by its old name.
	modules := t.TempDir()
	sh(t, `ln -s "$(/usr/bin/python3 -c 'import Cryptodome; print(Cryptodome.__path__[0])')" %s/Crypto`, modules).want(0)
	vicc := exec.Command("/usr/bin/python3", "/usr/bin/vicc", "--type", "iso7816", "--hostname", "127.0.0.1", "--port", fmt.Sprint(listener.Addr().(*net.TCPAddr).Port))
	vicc.Env = append(os.Environ(), "PYTHONDONTWRITEBYTECODE=1", "PYTHONPATH="+modules+":/usr/lib/python3/site-packages/virtualsmartcard")
	vicc.Stderr = t.Output()
	rig.Check(t, vicc.Start())
	t.Cleanup(func() { _, _ = vicc.Process.Kill(), vicc.Wait() })
	rig.Check(t, listener.SetDeadline(time.Now().Add(rig.Patience)))
	conn, err := listener.Accept()
	rig.Check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return func(message []byte, answered bool) []byte {
		var size uint16
		_, err := conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(message))), message...))
		if err == nil && answered {
			err = binary.Read(conn, binary.BigEndian, &size)
		}
		answer := make([]byte, size)
		if err == nil {
			_, err = io.ReadFull(conn, answer)
		}
		if err != nil {
			t.Errorf("vicc: %v", err)
		}
		return answer
	}
}

func TestOpenSCTalksToVicc(t *testing.T) {
	const powerOn, getATR = 1, 4
	inTempDir(t)
	vicc := startVicc(t)
	vicc([]byte{powerOn}, false)
	card := rig.CardWithATR(t, vicc([]byte{getATR}, true))
	var last [2][]byte
	card.CPU.Application = func(apdu []byte) []byte {
		last = [2][]byte{apdu, vicc(apdu, true)}
		return last[1]
	}
	blocks := 0
	card.CPU.OnBlock = func([]byte) { blocks++ }
	_, slots := start(t, daemon.Config{}, "gempc-twin")
	slots[0].Load(t, card)
	lastExchange := func() (command, answer []byte) {
		slots[0].Do(func() { command, answer = last[0], last[1] })
		return command, answer
	}

	sh(t, "opensc-tool --atr").want(0, "3b:95:13:81:01:80:73:ff:01:00:0b")
	challenge := sh(t, "opensc-tool -c default -s 0084000008").want(0)
	_, answer := lastExchange()
	challenge.want(0, "SW1=0x90, SW2=0x00", fmt.Sprintf("% X", answer[:8]))
	sh(t, "opensc-tool -c default -s 002000000431323334").want(0, "SW1=0x90, SW2=0x00") // its PIN
	sh(t, "opensc-tool -c default -s 00A4000C023F00 -s 00E0000009620782010183021234").want(0)
	sh(t, "opensc-tool -c default -s 00A4000C021234").want(0, "SW1=0x90, SW2=0x00")
	sh(t, "opensc-tool -c default -s 00A4000C021235").want(0, "SW1=0x6A, SW2=0x82")

	// Its IFSC is 32, so this goes as a chain.
	long := rig.Hex("00 A4 04 0C C8 %X", rig.Random(1, 200))
	sh(t, "opensc-tool -c default -s %X", long).want(0, "SW1=0x6A, SW2=0x82")
	if command, _ := lastExchange(); !bytes.Equal(command, long) || blocks < 12 {
		t.Errorf("after %d T=1 blocks, vicc got % X", blocks, command)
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
	sh(t, "go list -deps ./cgo | grep -Ex 'net|os/signal|ifdmct/internal/(virtual|tool).*'").want(1)
	sh(t, `go list -deps ./protocols/... | grep -E '^ifdmct/(reader|ifdhandler)|gousb'`).want(1)
	sh(t, `go list -deps ./internal/virtual/chip ./internal/virtual/cpu ./internal/virtual/firmware | grep '^ifdmct/' | grep -vE '/virtual/|/doubt$'`).want(1)
	sh(t, "nm -D --defined-only build/ifd-mct.bundle/Contents/Linux/libifdmct.so | grep -c ' IFDH'").want(0, "10")
}
