package usb

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"unsafe"
)

// The C compiler for this architecture checks our layouts against the kernel's header.
func TestLayoutsAreTheKernels(t *testing.T) {
	source := "#include <stddef.h>\n#include <sys/ioctl.h>\n#include <linux/usbdevice_fs.h>\n"
	for expression, ours := range map[string]uintptr{
		"USBDEVFS_CONTROL": ioctlControl, "USBDEVFS_SUBMITURB": ioctlSubmit, "USBDEVFS_DISCARDURB": ioctlDiscard,
		"USBDEVFS_REAPURB": ioctlReap, "USBDEVFS_REAPURBNDELAY": ioctlReapNow, "USBDEVFS_CLAIMINTERFACE": ioctlClaim,
		"USBDEVFS_RELEASEINTERFACE": ioctlRelease, "USBDEVFS_IOCTL": ioctlDriver, "USBDEVFS_CLEAR_HALT": ioctlClearHalt,
		"USBDEVFS_CONNECT": ioctlConnect, "USBDEVFS_GET_CAPABILITIES": ioctlCapabilities, "USBDEVFS_DISCONNECT_CLAIM": ioctlDetachingClaim,
		"USBDEVFS_URB_TYPE_BULK": urbBulk, "USBDEVFS_URB_TYPE_INTERRUPT": urbInterrupt, "USBDEVFS_DISCONNECT_CLAIM_EXCEPT_DRIVER": exceptDriver,
		"USBDEVFS_CAP_NO_PACKET_SIZE_LIM": capAnyLength, "USBDEVFS_CAP_REAP_AFTER_DISCONNECT": capReapAfterUnplug,

		"offsetof(struct usbdevfs_urb, status)":           unsafe.Offsetof(usbfsURB{}.status),
		"offsetof(struct usbdevfs_urb, flags)":            unsafe.Offsetof(usbfsURB{}.flags),
		"offsetof(struct usbdevfs_urb, buffer)":           unsafe.Offsetof(usbfsURB{}.buffer),
		"offsetof(struct usbdevfs_urb, buffer_length)":    unsafe.Offsetof(usbfsURB{}.length),
		"offsetof(struct usbdevfs_urb, actual_length)":    unsafe.Offsetof(usbfsURB{}.actualLength),
		"offsetof(struct usbdevfs_ctrltransfer, timeout)": unsafe.Offsetof(usbfsControl{}.milliseconds),
		"offsetof(struct usbdevfs_ctrltransfer, data)":    unsafe.Offsetof(usbfsControl{}.data),
	} {
		source += fmt.Sprintf("_Static_assert(%s == %#xUL, \"%[1]s\");\n", expression, ours)
	}
	compiler := exec.Command(cmp.Or(os.Getenv("CC"), "cc"), "-fsyntax-only", "-x", "c", "-")
	compiler.Stdin = strings.NewReader(source)
	if output, err := compiler.CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, output)
	}
}

func TestFileThatIsNoUSBDeviceIsRefused(t *testing.T) {
	if _, err := openUSBFS(os.DevNull, 1, 2); err == nil || !strings.Contains(err.Error(), "not a usbfs device") {
		t.Errorf("got %v", err)
	}
}
