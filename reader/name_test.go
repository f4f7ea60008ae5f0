package reader

import (
	"fmt"
	"testing"
)

var names = map[string]string{
	"usb:08e6/3437:libudev:1:/dev/bus/usb/008/047": "{{2278 [13367] 8 47 }  false  1 -1}",
	"usb:08e6/3437:libusb-1.0:7:99:2":              "{{2278 [13367] 7 99 }  false  -1 2}",
	"usb:08e6/3437":                                "{{2278 [13367] 0 0 }  false  -1 -1}",
	"usbip:/run/a:3":                               "{{0 [] 0 0 } /run/a false  3 -1}",
	"ftdi:FT1234@/run/a":                           "{{1027 [24596 24597] 0 0 FT1234} /run/a true  -1 -1}",
	"usb:ffff/0001:libudev:0:usbip:/run/a":         "{{0 [] 0 0 } /run/a false  -1 -1}",
	"ftdi:port:1-2.3":                              "{{1027 [24596 24597] 0 0 }  true 1-2.3 -1 -1}",
}

func TestParseName(t *testing.T) {
	for text, want := range names {
		if got, err := parseName(text); err != nil || fmt.Sprint(got) != want {
			t.Errorf("%s: %v, %v", text, got, err)
		}
	}
	// An FTDI name must give a serial number or a port, or the driver could take over an unrelated adapter.
	for _, text := range []string{"", "/dev/ttyS0", "usb:", "usb:08e6/3437:libudev:0:/dev/null", "usbip:", "usbip:/a:b", "ftdi:", "ftdi:@/a", "ftdi:port:", "ftdi:port:../1-2"} {
		if _, err := parseName(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func FuzzParseName(f *testing.F) {
	for text := range names {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if n, err := parseName(text); err == nil && ((n.socket == "" && n.selector.Products == nil) || (n.ftdi && n.selector.Serial+n.port == "")) {
			t.Fatalf("%+v names no device", n)
		}
	})
}
