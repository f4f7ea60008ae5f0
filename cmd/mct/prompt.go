package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/cmd/mct/internal/hexfile"
	"ifdmct/internal/driver/bounded"
)

// maxAnswer is the longest line that a Linux terminal passes to a program. askHidden reads one such line, so it needs no limit of its
// own.
const maxAnswer = 4 * bounded.KiB

// confirm lets a dangerous step go ahead if its flag was given, or if the user types yes.
func (h *host) confirm(given bool, flag, warning string) error {
	if given {
		return nil
	}
	if !isTerminal(h.stdin) {
		return refusedf("%s. Nothing was changed; to go ahead, add %s", warning, flag)
	}
	return h.askYes(warning)
}

// askYes lets a step go ahead if the user at the terminal types yes.
func (h *host) askYes(warning string) error {
	h.notef("Warning: %s.", warning)
	_, _ = fmt.Fprint(h.stderr, "Type yes to go ahead: ")
	answer, err := bufio.NewReader(bounded.NewReader(h.stdin, maxAnswer)).ReadString('\n') // the end of the input counts as no
	if errors.Is(err, bounded.TooLargeError{Limit: maxAnswer}) {
		return refusedf("the answer is %w. Nothing was changed", err)
	}
	if !strings.EqualFold(strings.TrimSpace(answer), "yes") {
		return refusedf("not confirmed. Nothing was changed")
	}
	return nil
}

// confirmReplace asks before an existing file is replaced. Without a terminal there is nobody to ask, and the file is replaced.
func (h *host) confirmReplace(path string, given bool) error {
	info, err := os.Stat(path)
	if given || err != nil || !info.Mode().IsRegular() || info.Size() == 0 || !isTerminal(h.stdin) || !isTerminal(h.stderr) {
		return nil // if Stat has failed, writing the file will report the problem
	}
	return h.askYes(fmt.Sprintf("%s exists and would be replaced (--force replaces it without asking)", display.Escape(path)))
}

// askHidden reads a line without echo, and restores the terminal even on Ctrl-C.
func (h *host) askHidden(prompt string) (string, error) {
	fd, _ := terminalOf(h.stdin)
	state, err := term.GetState(fd)
	if err != nil {
		return "", err
	}
	interrupt := make(chan os.Signal, 1)
	h.signals.Notify(interrupt, syscall.SIGINT, syscall.SIGTERM)
	defer close(interrupt)
	defer h.signals.Stop(interrupt)
	go func() {
		if _, ok := <-interrupt; ok {
			_ = term.Restore(fd, state) // there is nothing else to try
			h.notef("")
			os.Exit(int(exitSignalled) + int(syscall.SIGINT)) // pcscd resets the card of a client that dies in a transaction
		}
	}()
	// ReadPassword would turn the echo off only after the prompt, which is too late for a script that answers at once.
	if err := stopEcho(fd); err != nil {
		return "", err
	}
	h.clearProgress()
	_, _ = fmt.Fprint(h.stderr, prompt)
	defer h.notef("")
	text, err := term.ReadPassword(fd)
	return string(text), errors.Join(err, term.Restore(fd, state))
}

func stopEcho(fd int) error {
	settings, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	if err != nil {
		return err
	}
	settings.Lflag &^= unix.ECHO
	return unix.IoctlSetTermios(fd, unix.TCSETS, settings)
}

// blankCodes tells the user the factory code, by the code's size in bytes. The SLE4428 and the AT88SC102 both have 2 bytes.
var blankCodes = map[int]string{
	2: "; a blank SLE4428 comes with FFFF, and a blank AT88SC102 with 0F0F",
	3: "; blank cards come with FFFFFF",
}

// codeSource is a code from a flag, the environment or a prompt.
type codeSource struct {
	name, flag, variable string
	text                 string
	host                 *host
}

func (c *codeSource) register(h *host, command *cobra.Command) {
	c.host = h
	command.Flags().StringVar(&c.text, c.flag, "", fmt.Sprintf("the card's %s, in `hex` (default: $%s, or else a prompt)", c.name, c.variable))
}

// given returns the code from the flag, or else from the environment. It returns "" if the user has to be prompted.
func (c *codeSource) given() string { return cmp.Or(c.text, c.host.getenv(c.variable)) }

func (c *codeSource) isGiven() bool { return c.given() != "" }

// get returns a code of size bytes. With twice, a prompted code has to be typed two times. Errors never include what was typed.
func (c *codeSource) get(size int, twice bool) (code []byte, err error) {
	text := c.given()
	prompted := text == ""
	if prompted {
		if !isTerminal(c.host.stdin) {
			return nil, usagef("the %s is needed. Give it with --%s or in the environment variable %s%s", c.name, c.flag, c.variable, pick(c.flag == "code", blankCodes[size], ""))
		}
		text, err = c.host.askHidden(fmt.Sprintf("Type the %s (%d hex digits): ", c.name, 2*size))
		if err != nil {
			return nil, usagef("reading the %s: %w", c.name, err)
		}
	}
	code, err = hexfile.ParseBytes(text)
	if err != nil || len(code) != size {
		return nil, usagef("the %s of this card must be %d bytes (%d hex digits), such as %s. No try was spent", c.name, size, 2*size, strings.Repeat("A1", size))
	}
	if prompted && twice {
		again, err := c.host.askHidden("Type it again: ")
		if second, _ := hexfile.ParseBytes(again); err != nil || string(second) != string(code) {
			return nil, usagef("the two codes that you typed differ. Nothing was changed")
		}
	}
	return code, nil
}

// codeOptions are the flags of every command that presents a code.
type codeOptions struct {
	code    codeSource
	lastTry bool
}

func (o *codeOptions) register(h *host, c *cobra.Command) {
	o.code.name, o.code.flag, o.code.variable = "code", "code", "MCT_CODE"
	o.code.register(h, c)
	c.Flags().BoolVar(&o.lastTry, "last-try", false, "present the code even on the card's last try, when a wrong code blocks it for good")
}

// ask is a client.CodeFunc. If the card has only one try left, the user has to confirm that it may be spent.
func (o *codeOptions) ask(size, tries int) ([]byte, error) {
	code, err := o.code.get(size, false)
	if err == nil && tries == 1 {
		err = o.code.host.confirm(o.lastTry, "--last-try", client.ErrLastTry.Error())
	}
	return code, err
}
