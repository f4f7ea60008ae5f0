package main

import (
	"fmt"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"ifdmct/internal/testing/rig"
)

// quickTypist is a terminal whose user answers as soon as anything is printed, as a script would.
type quickTypist struct {
	t                  *testing.T
	keyboard, terminal *os.File
	answer             string
}

func newQuickTypist(t *testing.T, answer string) *quickTypist {
	keyboard, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	rig.Check(t, err)
	t.Cleanup(func() { _ = keyboard.Close() })
	rig.Check(t, unix.IoctlSetPointerInt(int(keyboard.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetUint32(int(keyboard.Fd()), unix.TIOCGPTN)
	rig.Check(t, err)
	terminal, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	rig.Check(t, err)
	t.Cleanup(func() { _ = terminal.Close() })
	return &quickTypist{t: t, keyboard: keyboard, terminal: terminal, answer: answer}
}

func (q *quickTypist) echoes() bool {
	settings, err := unix.IoctlGetTermios(int(q.terminal.Fd()), unix.TCGETS)
	rig.Check(q.t, err)
	return settings.Lflag&unix.ECHO != 0
}

func (q *quickTypist) Write(text []byte) (int, error) {
	if q.answer != "" && q.echoes() {
		q.t.Errorf("the terminal would show the answer to %q", text)
	}
	_, err := q.keyboard.WriteString(q.answer)
	q.answer = ""
	return len(text), err
}

func TestCodeThatIsTypedAtOnceIsNotShown(t *testing.T) {
	typist := newQuickTypist(t, "1A2B3C\n")
	h := &host{stdin: typist.terminal, stderr: typist, signals: processSignals{}}
	if code, err := h.askHidden("Type the code: "); code != "1A2B3C" || err != nil {
		t.Errorf("got %q, %v", code, err)
	}
	if !typist.echoes() {
		t.Error("the echo was left off")
	}
}
