package main

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"os/signal"
	"os/user"
	"path/filepath"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"ifdmct/cmd/mct/internal/session"
	"ifdmct/cmd/mct/internal/system"
	"ifdmct/internal/pcsc"
)

// host holds everything outside the program that the commands use, apart from files. Tests give the commands a host of their own.
type host struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	getenv         func(name string) string
	signals        signalSource
	pcscd          session.Daemon
	machine        system.Machine

	bar *progressbar.ProgressBar // nil unless a progress bar is on the screen
}

// signalSource has the two functions of os/signal that the commands need.
type signalSource interface {
	Notify(c chan<- os.Signal, wanted ...os.Signal)
	Stop(c chan<- os.Signal)
}

type processSignals struct{}

func (processSignals) Notify(c chan<- os.Signal, wanted ...os.Signal) { signal.Notify(c, wanted...) }
func (processSignals) Stop(c chan<- os.Signal)                        { signal.Stop(c) }

func thisProcess() *host {
	return &host{
		stdin: os.Stdin, stdout: os.Stdout, stderr: os.Stderr, getenv: os.Getenv,
		signals: processSignals{}, pcscd: pcsc.EstablishContext, machine: system.Local(),
	}
}

// notef writes a line to standard error.
func (h *host) notef(format string, arguments ...any) {
	h.clearProgress()
	_, _ = fmt.Fprintf(h.stderr, format+"\n", arguments...)
}

func (h *host) wantsColour() bool { return h.wantsColourOn(h.stdout) }

func (h *host) wantsColourOn(stream io.Writer) bool {
	return isTerminal(stream) && h.getenv("NO_COLOR") == "" && h.getenv("TERM") != "dumb"
}

// stateFolder returns the folder for the tool's state, as the XDG base directory specification defines it.
func (h *host) stateFolder() string {
	state := h.getenv("XDG_STATE_HOME")
	if !filepath.IsAbs(state) {
		home := h.getenv("HOME")
		if account, err := user.Current(); home == "" && err == nil {
			home = account.HomeDir
		}
		state = filepath.Join(cmp.Or(home, "/"), ".local", "state")
	}
	return filepath.Join(state, "mct")
}

// terminalOf returns the descriptor of a stream that is a terminal.
func terminalOf(stream any) (fd int, ok bool) {
	file, ok := stream.(*os.File)
	if !ok {
		return 0, false
	}
	return int(file.Fd()), term.IsTerminal(int(file.Fd()))
}

func isTerminal(stream any) bool {
	_, ok := terminalOf(stream)
	return ok
}

func isRegularFile(stream io.Writer) bool {
	file, ok := stream.(*os.File)
	if !ok {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode().IsRegular()
}
