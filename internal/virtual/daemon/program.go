package daemon

import (
	"context"
	"debug/elf"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"
)

// program is the installed pcscd, with what was compiled into it.
type program struct {
	path       string
	socketDir  string
	driversDir string // "" in a build without USB
	asksPolkit bool
	imports    []string // its dynamic symbols; empty if path is a script that starts pcscd
}

// FindProgram returns the path of pcscd.
func FindProgram() (string, error) {
	for _, name := range []string{"pcscd", "/usr/sbin/pcscd", "/usr/local/sbin/pcscd"} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", errors.New("pcscd is not installed: install the package pcscd (or pcsc-lite)")
}

func inspectProgram(ctx context.Context) (p program, err error) {
	p.path, err = FindProgram()
	if err != nil {
		return p, err
	}
	version, err := p.ask(ctx, "--version")
	if err != nil {
		return p, err
	}
	for _, feature := range version {
		switch name, value, _ := strings.Cut(feature, "="); name {
		case "ipcdir":
			p.socketDir = strings.TrimRight(value, "/")
		case "usbdropdir":
			p.driversDir = strings.TrimRight(value, "/")
		}
	}
	help, err := p.ask(ctx, "--help")
	p.asksPolkit, p.imports = slices.Contains(help, "--disable-polkit"), symbols(p.path)
	return p, err
}

// ask runs pcscd with an option that makes it exit at once, and returns the words that it prints.
func (p program) ask(ctx context.Context, option string) ([]string, error) {
	ctx, cancel := context.WithTimeout(ctx, StartWait)
	defer cancel()
	var complaint strings.Builder
	c := exec.CommandContext(ctx, p.path, option)
	c.Stderr, c.SysProcAttr, c.WaitDelay = &complaint, ownGroup(), time.Second
	text, err := c.Output()
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s %s has failed: %w", p.path, option, err), textError(complaint.String()))
	}
	return strings.Fields(string(text)), nil
}

// textError turns text into an error. It returns nil if the text is blank.
func textError(text string) error {
	if text = strings.TrimSpace(text); text == "" {
		return nil
	}
	return errors.New(text)
}

// ownGroup puts pcscd into a process group of its own, so that Ctrl-C reaches only the client. It also
// has the kernel kill pcscd if this process dies.
func ownGroup() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}

// symbols lists the dynamic symbols that a program or library imports or exports. It returns nil if the file cannot be read.
func symbols(path string) (names []string) {
	file, err := elf.Open(path)
	if err != nil {
		return nil
	}
	defer file.Close()
	all, _ := file.DynamicSymbols()
	for _, s := range all {
		names = append(names, s.Name)
	}
	return names
}

// lackedBy lists the functions that pcscd imports, that isOfKind accepts, and that the preloaded
// library does not provide. Calls of those functions would reach the system's own libraries.
func (p program) lackedBy(library string, isOfKind func(name string) bool) []string {
	provided := symbols(library)
	return slices.DeleteFunc(slices.Clone(p.imports), func(name string) bool { return !isOfKind(name) || slices.Contains(provided, name) })
}
