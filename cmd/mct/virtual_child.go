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

// runClient runs the user's command and passes signals on to it. It returns the command's status as a
// shell would. After SIGTERM or SIGHUP, it also ends every process that the command has started.
func (h *host) runClient(command []string, signals <-chan os.Signal, pcscd int) error {
	const cannotRun, notFound = 126, 127
	// As a subreaper, we inherit the command's orphaned processes. If this call fails, we merely cannot end them.
	_ = unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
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
			_ = c.Process.Signal(s) // the command may just have ended
			if (s == syscall.SIGTERM || s == syscall.SIGHUP) && overdue == nil {
				deadline, overdue = time.Now().Add(grace), time.After(grace)
			}
		case <-overdue:
			_ = c.Process.Kill() // the command may just have ended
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

// endOrphans sends SIGTERM to each process that the command has left behind, and SIGKILL once the
// deadline has passed. It loops, because we inherit the children of each process that ends.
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

// livingChildren reaps our child processes that have ended, and returns the IDs of those that still
// run. It skips the processes in awaited, whose exit status another goroutine collects.
func livingChildren(awaited ...int) (living []int) {
	for again := true; again; {
		living, again = nil, false
		for _, pid := range children() {
			if slices.Contains(awaited, pid) {
				continue
			}
			reaped, err := syscall.Wait4(pid, nil, syscall.WNOHANG, nil)
			again = again || reaped == pid // we may have inherited its children since the list was made
			if reaped == 0 && err == nil {
				living = append(living, pid)
			}
		}
	}
	return living
}

func children() (pids []int) {
	self := strconv.Itoa(os.Getpid())
	paths, _ := filepath.Glob("/proc/[0-9]*/stat") // Glob fails only on a malformed pattern
	for _, path := range paths {
		stat, _ := bounded.ReadFile(path, bounded.KernelFile) // a process that has gone gives no data, and is skipped
		// The process's state and its parent's ID follow the program's name. That name may contain spaces and brackets.
		fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:]))
		if pid, err := strconv.Atoi(filepath.Base(filepath.Dir(path))); err == nil && len(fields) > 1 && fields[1] == self {
			pids = append(pids, pid)
		}
	}
	return pids
}
