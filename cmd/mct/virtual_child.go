package main

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"ifdmct/internal/driver/bounded"
)

// grace is how long the command may take to end after SIGTERM or SIGHUP.
const grace = 3 * time.Second

// runClient passes signals on, and returns the command's status as a shell would. After
// SIGTERM or SIGHUP, nothing that the command has started is left running.
func (h *host) runClient(command []string, signals <-chan os.Signal, pcscd int) error {
	const cannotRun, notFound = 126, 127
	_ = unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) // without it, orphans are only out of reach
	orphans := make(chan os.Signal, 1)
	h.signals.Notify(orphans, syscall.SIGCHLD)
	defer h.signals.Stop(orphans)

	c := exec.Command(command[0], command[1:]...)
	c.Stdin, c.Stdout, c.Stderr = h.stdin, h.stdout, h.stderr
	if err := c.Start(); errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		return exitError{code: notFound, err: err}
	} else if err != nil {
		return exitError{code: cannotRun, err: err}
	}
	ended := make(chan error)
	go func() { ended <- c.Wait() }()
	var deadline time.Time
	var overdue <-chan time.Time
	for {
		select {
		case s := <-signals:
			_ = c.Process.Signal(s) // it may just have ended
			if (s == syscall.SIGTERM || s == syscall.SIGHUP) && overdue == nil {
				deadline, overdue = time.Now().Add(grace), time.After(grace)
			}
		case <-overdue:
			_ = c.Process.Kill() // likewise
		case <-orphans:
			livingChildren(pcscd, c.Process.Pid)
		case err := <-ended:
			if overdue != nil {
				endOrphans(deadline, pcscd)
			}
			return statusOf(c, err)
		}
	}
}

func statusOf(c *exec.Cmd, err error) error {
	if _, failed := errors.AsType[*exec.ExitError](err); !failed {
		return err
	}
	if status, ok := c.ProcessState.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		return exitError{code: signalStatus(status.Signal())}
	}
	return exitError{code: exitCode(c.ProcessState.ExitCode())}
}

// endOrphans asks each to end, and from the deadline on kills them. The children of one that ends become ours in turn.
func endOrphans(deadline time.Time, pcscd int) {
	asked := map[int]bool{}
	for time.Since(deadline) < time.Second {
		left := livingChildren(pcscd)
		if len(left) == 0 {
			return
		}
		for _, pid := range left {
			if late := time.Now().After(deadline); late || !asked[pid] {
				_ = syscall.Kill(pid, pick(late, syscall.SIGKILL, syscall.SIGTERM)) // it may just have ended
			}
			asked[pid] = true
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// livingChildren reaps the children that have ended, and returns the others. It leaves out those that somebody else waits for.
func livingChildren(awaited ...int) (living []int) {
	for again := true; again; {
		living, again = nil, false
		for _, pid := range children() {
			if slices.Contains(awaited, pid) {
				continue
			}
			reaped, err := syscall.Wait4(pid, nil, syscall.WNOHANG, nil)
			again = again || reaped == pid // it may have left us children since they were listed
			if reaped == 0 && err == nil {
				living = append(living, pid)
			}
		}
	}
	return living
}

func children() (pids []int) {
	self := strconv.Itoa(os.Getpid())
	paths, _ := filepath.Glob("/proc/[0-9]*/stat") // the pattern is sound
	for _, path := range paths {
		stat, _ := bounded.ReadFile(path, bounded.KernelFile) // one that has gone is no child
		// The state and the parent follow the program's name, which may hold anything.
		fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:]))
		if pid, err := strconv.Atoi(filepath.Base(filepath.Dir(path))); err == nil && len(fields) > 1 && fields[1] == self {
			pids = append(pids, pid)
		}
	}
	return pids
}
