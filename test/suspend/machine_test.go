//go:build usb

// Package suspend suspends a real kernel, with the installed package serving virtual readers behind its own host
// controller drivers. The readers and the tests stay outside the virtual machine, so that cards can be swapped
// while it sleeps. scripts/suspend-vm.sh builds the machine.
package suspend

import (
	"flag"
	"fmt"
	"io"
	"net"
	"net/rpc"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/testing/usbredir"
	"ifdmct/internal/virtual"
)

var asGuest = flag.Bool("guest", false, "serve the tests from within the virtual machine")

// Lines on the machine's console.
const (
	guestIsReady  = "The guest is ready."
	devicesAsleep = "suspend debug: Waiting for"
)

func TestMain(m *testing.M) {
	flag.Parse()
	if *asGuest {
		fmt.Println(serveAsGuest())
		os.Exit(1)
	}
	os.Exit(m.Run())
}

// machine is a running virtual machine.
type machine struct {
	t       *testing.T
	dir     string // has its sockets, and the log of its console
	guest   *rpc.Client
	monitor net.Conn
	plugged int
}

// boot starts a virtual machine that has one host controller for each reader.
func boot(t *testing.T, controller string, readers int) *machine {
	dir, err := os.MkdirTemp("/tmp", "ifd-mct-") // short enough for a socket's path
	rig.Check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	arguments := append(strings.Fields(`-accel tcg -cpu qemu64 -m 512 -nic none -display none -vga none -no-reboot -global PIIX4_PM.disable_s3=0
		-serial file:console -serial unix:guest,server=on,wait=off -monitor unix:monitor,server=on,wait=off`),
		"-kernel", rig.Built("vm/vmlinuz"), "-initrd", rig.Built("vm/suspend.cpio"),
		"-append", "console=ttyS0 quiet no_console_suspend panic=-1 oops=panic no_timer_check")
	for i := range readers {
		arguments = append(arguments, strings.Fields(fmt.Sprintf(
			"-device %[1]s,id=usb%[2]d -chardev socket,id=port%[2]d,path=port%[2]d,server=on,wait=off -device usb-redir,chardev=port%[2]d,bus=usb%[2]d.0", controller, i))...)
	}
	qemu := exec.Command("qemu-system-x86_64", arguments...)
	qemu.Dir, qemu.Stderr, qemu.SysProcAttr = dir, os.Stderr, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	rig.Check(t, qemu.Start())
	m := &machine{t: t, dir: dir}
	t.Cleanup(func() {
		_ = qemu.Process.Kill() // it may have ended by itself
		_ = qemu.Wait()
		if t.Failed() {
			console := m.console()
			t.Logf("the end of the console:\n%s", console[max(len(console)-6000, 0):])
		}
	})
	rig.Eventually(t, "the machine to boot", func() bool { return strings.Contains(m.console(), guestIsReady) })
	m.guest, m.monitor = rpc.NewClient(m.dial("guest")), m.dial("monitor")
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("pcscd has logged:\n%s", m.shell("cat "+pcscdLog))
		}
	})
	return m
}

func (m *machine) dial(socket string) net.Conn {
	conn, err := net.Dial("unix", filepath.Join(m.dir, socket))
	rig.Check(m.t, err)
	m.t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func (m *machine) console() string {
	text, _ := os.ReadFile(filepath.Join(m.dir, "console")) // QEMU may not have made it yet
	return string(text)
}

func (m *machine) await(call *rpc.Call) error {
	m.t.Helper()
	select {
	case <-call.Done:
	case <-time.After(rig.Patience):
		m.t.Fatalf("the guest does not answer %s", call.ServiceMethod)
	}
	return call.Error
}

// call runs a method of Guest.
func (m *machine) call(method string, argument, result any) error {
	m.t.Helper()
	return m.await(m.guest.Go("Guest."+method, argument, result, nil))
}

func (m *machine) shell(line string) (output string) {
	m.t.Helper()
	rig.Check(m.t, m.call("Shell", line, &output))
	return output
}

func (m *machine) plug(reader *virtual.Reader) {
	bridge, err := usbredir.Plug(&reader.Device, filepath.Join(m.dir, fmt.Sprint("port", m.plugged)))
	rig.Check(m.t, err)
	m.plugged++
	m.t.Cleanup(func() { rig.Check(m.t, bridge.Unplug()) })
}

// ask gives QEMU's monitor a command, and returns what the monitor has printed within a moment.
func (m *machine) ask(command string) string {
	_, err := fmt.Fprintln(m.monitor, command)
	rig.Check(m.t, err)
	rig.Check(m.t, m.monitor.SetReadDeadline(time.Now().Add(100*time.Millisecond)))
	text, _ := io.ReadAll(m.monitor) // it ends at the deadline
	return string(text)
}

// suspend runs meanwhile while the machine sleeps, and returns the outcomes of the commands that follow.
func (m *machine) suspend(s Sleep, meanwhile func()) (outcomes []Outcome) {
	sleeps := strings.Count(m.console(), devicesAsleep)
	call := m.guest.Go("Guest.Suspend", s, &outcomes, nil)
	if s.KeepsPower {
		rig.Eventually(m.t, "the devices to sleep", func() bool { return strings.Count(m.console(), devicesAsleep) > sleeps })
		meanwhile()
	} else {
		rig.Eventually(m.t, "the machine to sleep", func() bool { return strings.Contains(m.ask("info status"), "suspended") })
		meanwhile()
		time.Sleep(2 * time.Second) // the kernel measures a suspend by a clock that counts whole seconds
		m.ask("system_wakeup")
	}
	rig.Check(m.t, m.await(call))
	return outcomes
}
