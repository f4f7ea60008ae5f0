package rig

import (
	"errors"
	"fmt"
	"os/exec"
	"runtime"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

// NeedNamespaces skips the test unless it can create a user namespace and mount a folder in it.
func NeedNamespaces(t testing.TB) {
	t.Helper()
	if output, err := exec.Command("unshare", "-rm", "mount", "-t", "tmpfs", "tmpfs", "/run").CombinedOutput(); err != nil {
		Missing(t, fmt.Sprintf("user and mount namespaces do not work here: %v: %s", err, output))
	}
}

// DenyNamespaces forbids this process and its children to create a namespace or to mount anything, as a container does. That cannot
// be undone, so call it only in a test that HandedOff has moved to a process of its own.
func DenyNamespaces(t testing.TB) {
	t.Helper()
	filter := namespaceFilter()
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	runtime.LockOSThread() // both calls must come from one thread
	defer runtime.UnlockOSThread()
	Check(t, unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
	thread, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_TSYNC, uintptr(unsafe.Pointer(&program)))
	if errno != 0 || thread != 0 {
		Missing(t, fmt.Sprintf("this kernel takes no seccomp filter: %v", errno))
	}
	if err := unix.Unshare(0); !errors.Is(err, unix.EPERM) {
		t.Fatalf("the filter is not in force: %v", err)
	}
}

func namespaceFilter() []unix.SockFilter {
	const (
		callNumber, firstArgument = 0, 16 // offsets in struct seccomp_data, on a little-endian machine
		anyNamespace              = unix.CLONE_NEWNS | unix.CLONE_NEWUSER | unix.CLONE_NEWPID | unix.CLONE_NEWNET |
			unix.CLONE_NEWIPC | unix.CLONE_NEWUTS | unix.CLONE_NEWCGROUP
	)
	load := func(offset uint32) unix.SockFilter {
		return unix.SockFilter{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: offset}
	}
	skipUnless := func(test uint16, value uint32, instructions uint8) unix.SockFilter {
		return unix.SockFilter{Code: unix.BPF_JMP | test | unix.BPF_K, K: value, Jf: instructions}
	}
	refuse := func(errno unix.Errno) unix.SockFilter {
		return unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ERRNO | uint32(errno)}
	}
	filter := []unix.SockFilter{load(callNumber)}
	for _, call := range []uint32{unix.SYS_UNSHARE, unix.SYS_SETNS, unix.SYS_MOUNT, unix.SYS_MOVE_MOUNT} {
		filter = append(filter, skipUnless(unix.BPF_JEQ, call, 1), refuse(unix.EPERM))
	}
	return append(filter,
		// A seccomp filter cannot see the flags of clone3. ENOSYS makes libc fall back to clone, whose flags the filter can see.
		skipUnless(unix.BPF_JEQ, unix.SYS_CLONE3, 1), refuse(unix.ENOSYS),
		skipUnless(unix.BPF_JEQ, unix.SYS_CLONE, 3), load(firstArgument), skipUnless(unix.BPF_JSET, anyNamespace, 1), refuse(unix.EPERM),
		unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW},
	)
}
