package usb

import (
	"fmt"
	"path/filepath"
	"strconv"
	"strings"

	"ifdmct/internal/driver/bounded"
)

const sysfsDevices = "/sys/bus/usb/devices"

// AtPort returns the location of the device in a port, which Linux names like 1-2.3.
func AtPort(port string) (bus, address int, err error) {
	bus, err = sysfsNumber(port, "busnum")
	if err == nil {
		address, err = sysfsNumber(port, "devnum")
	}
	if err != nil {
		return 0, 0, fmt.Errorf("%w: port %s: %w", ErrGone, port, err)
	}
	return bus, address, nil
}

func interfacePath(bus, address, number int) string {
	interfaces, _ := filepath.Glob(fmt.Sprintf("%s/%d-*:*.%d", sysfsDevices, bus, number)) // the pattern is always valid
	for _, path := range interfaces {
		port, _, _ := strings.Cut(filepath.Base(path), ":")
		if found, err := sysfsNumber(port, "devnum"); err == nil && found == address {
			return filepath.Base(path)
		}
	}
	return ""
}

func sysfsNumber(port, attribute string) (int, error) {
	text, err := bounded.ReadFile(filepath.Join(sysfsDevices, port, attribute), bounded.KernelFile)
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(strings.TrimSpace(string(text)))
}
