package vpcd

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"
)

// connected returns a Program, and the other end of its connection, on which the test acts as the card program.
func connected(t testing.TB, limit time.Duration) (*Program, net.Conn) {
	listener, err := Listen(0, Limits{ATR: time.Minute, Command: limit})
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	if address := listener.Addr().String(); address != fmt.Sprint("127.0.0.1:", listener.Port()) {
		t.Fatalf("it listens on %s", address)
	}
	conn, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	program, err := listener.Next()
	if err != nil {
		t.Fatal(err)
	}
	return program, conn
}

// reply waits for the bytes want, and then sends answer.
func reply(t *testing.T, conn net.Conn, want, answer string) {
	got := make([]byte, len(want)/2)
	_, _ = io.ReadFull(conn, got)
	if hex.EncodeToString(got) != want {
		t.Errorf("got %x, want %s", got, want)
	}
	data, _ := hex.DecodeString(answer)
	_, _ = conn.Write(data)
}

func TestMessages(t *testing.T) {
	program, conn := connected(t, time.Minute)
	go func() {
		reply(t, conn, "000101"+"000104", "00023b00")
		reply(t, conn, "00040084fffe", "0003079000")
		reply(t, conn, "000100"+"000102"+"000104", "00023f00")
	}()
	got := fmt.Sprintf("%X %X", program.PowerUp(false), program.Answer([]byte{0x00, 0x84, 0xFF, 0xFE}))
	program.PowerDown()
	got += fmt.Sprintf(" %X", program.PowerUp(true))
	if got != "3B00 079000 3F00" {
		t.Error(got)
	}
}

func TestFaultyProgramIsDropped(t *testing.T) {
	for _, c := range []struct {
		answer, cause string
		limit         time.Duration
		closes        bool
	}{
		{answer: "", cause: "has not answered", limit: time.Millisecond},
		{answer: "000190", cause: "1 bytes", limit: time.Minute},
		{answer: "000590", cause: "closed its connection", limit: time.Minute, closes: true},
	} {
		program, conn := connected(t, c.limit)
		answered := make(chan []byte)
		go func() { answered <- program.Answer([]byte{0, 0x84, 0, 0}) }()
		reply(t, conn, "000400840000", c.answer)
		if c.closes {
			_ = conn.Close()
		}
		if answer := <-answered; answer != nil || !strings.Contains(program.Wait().Error(), c.cause) {
			t.Errorf("%+v: % X, %v", c, answer, program.Wait())
		}
	}
}

func TestShuttingThePortEndsTheWaitForAFirstAnswer(t *testing.T) {
	listener, err := Listen(0, Usual)
	if err != nil {
		t.Fatal(err)
	}
	conn, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	program, err := listener.Next()
	if err != nil {
		t.Fatal(err)
	}
	answered := make(chan bool)
	go func() { answered <- program.AwaitFirstAnswer() }()
	reply(t, conn, "000104", "")
	listener.Shut()
	if <-answered || !errors.Is(program.Wait(), ErrClosed) {
		t.Errorf("the program has ended with %v", program.Wait())
	}
}

// A program with Nagle's algorithm, which Python and Java leave on, sends the body only once the length has been acknowledged.
func BenchmarkLengthAndBodySentSeparately(b *testing.B) {
	program, conn := connected(b, time.Minute)
	if err := conn.(*net.TCPConn).SetNoDelay(false); err != nil {
		b.Fatal(err)
	}
	command := []byte{0x00, 0xA4, 0x00, 0x00}
	go func() {
		for message := make([]byte, 2+len(command)); ; {
			if _, err := io.ReadFull(conn, message); err != nil {
				return
			}
			_, _ = conn.Write([]byte{0x00, 0x02})
			_, _ = conn.Write([]byte{0x90, 0x00})
		}
	}()
	for b.Loop() {
		if program.Answer(command) == nil {
			b.Fatal(program.Wait())
		}
	}
}
