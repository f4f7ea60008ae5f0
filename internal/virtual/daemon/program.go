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
	imports    []string // none if it is a script that starts pcscd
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

// ask returns the words that pcscd prints for an option that ends it at once.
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

// textError returns nil for no text.
func textError(text string) error {
	if text = strings.TrimSpace(text); text == "" {
		return nil
	}
	return errors.New(text)
}

// ownGroup lets Ctrl-C reach the client first, and keeps pcscd from outliving us.
func ownGroup() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}

// symbols lists the dynamic symbols that a program or library uses or has; none if it cannot be read.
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

// lackedBy lists the imports of one kind that a preloaded library would leave to the system's own libraries.
func (p program) lackedBy(library string, isOfKind func(name string) bool) []string {
	provided := symbols(library)
	return slices.DeleteFunc(slices.Clone(p.imports), func(name string) bool { return !isOfKind(name) || slices.Contains(provided, name) })
}
