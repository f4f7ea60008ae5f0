package usb

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/gousb"

	"ifdmct/internal/driver/safe"
)

// shared is the one libusb context. Its event loop wakes ten times a second, so the context exists only while we are
// looking for a device, or using one through gousb.
var shared struct {
	sync.Mutex
	context *gousb.Context
	users   int
}

func acquireContext() (*gousb.Context, error) {
	shared.Lock()
	defer shared.Unlock()
	if shared.context == nil {
		// NewContext panics if libusb cannot start.
		if safe.Call(func() error { shared.context = gousb.NewContext(); return nil }) != nil {
			return nil, errors.New("libusb cannot start: is there a USB bus?")
		}
	}
	shared.users++
	return shared.context, nil
}

func releaseContext() error {
	shared.Lock()
	defer shared.Unlock()
	shared.users--
	if shared.users > 0 {
		return nil
	}
	err := shared.context.Close()
	shared.context = nil
	return err
}

// Selector chooses a device. Vendor and one of Products must always match. If Address is 0, any bus and address match.
// If Serial is empty, any serial number matches.
type Selector struct {
	Vendor       uint16
	Products     []uint16
	Bus, Address int
	Serial       string
}

func (s Selector) matches(d *gousb.DeviceDesc) bool {
	return s.Vendor == uint16(d.Vendor) && slices.Contains(s.Products, uint16(d.Product)) &&
		(s.Address == 0 || (s.Bus == d.Bus && s.Address == d.Address))
}

// Open opens the first device that s selects. If direct is set, the device is used through usbfs where that is
// possible.
func Open(s Selector, direct bool) (Device, error) {
	found, err := openWithGousb(s)
	if err != nil {
		return nil, err
	}
	if !direct {
		return found, nil
	}
	bus, address := found.Location()
	d, err := openUSBFS(fmt.Sprintf("/dev/bus/usb/%03d/%03d", bus, address), bus, address)
	if err != nil {
		return found, nil // gousb can do everything too, and Transport shows that it is in use
	}
	if err := found.Close(); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

func openWithGousb(s Selector) (_ *gousbDevice, err error) {
	libusb, err := acquireContext()
	if err != nil {
		return nil, err
	}
	var device *gousb.Device
	defer func() {
		if device == nil {
			err = errors.Join(err, releaseContext())
		}
	}()
	// udev can tell pcscd of a device before libusb has listed it.
	const retries, pause = 10, 50 * time.Millisecond
	for try := 0; ; try++ {
		device, err = find(libusb, s)
		switch {
		case device != nil:
			return &gousbDevice{device: device}, nil
		case s.Address != 0 && try < retries:
			time.Sleep(pause)
		case errors.Is(err, gousb.ErrorAccess):
			return nil, fmt.Errorf("pcscd has no permission to open the device; is ifd-mct's udev rule installed? %w", err)
		case err != nil:
			return nil, translate(context.Background(), err)
		default:
			return nil, ErrGone
		}
	}
}

func find(libusb *gousb.Context, s Selector) (found *gousb.Device, err error) {
	// OpenDevices can return our device together with an error about another device.
	devices, err := libusb.OpenDevices(s.matches)
	for _, d := range devices {
		d.ControlTimeout = controlTimeout
		if found == nil && hasSerial(d, s.Serial) {
			found = d
		} else {
			err = errors.Join(err, d.Close())
		}
	}
	return found, err
}

func hasSerial(d *gousb.Device, want string) bool {
	if want == "" {
		return true
	}
	serial, err := d.SerialNumber()
	return err == nil && serial == want
}

type gousbDevice struct {
	device  *gousb.Device
	config  *gousb.Config
	claimed *gousb.Interface
	in      [16]*gousb.InEndpoint
	out     [16]*gousb.OutEndpoint
	reading [16]atomic.Bool
}

func (*gousbDevice) Transport() string { return "gousb" }

// ClearHalt sends the control request itself, since gousb has no call for it.
func (d *gousbDevice) ClearHalt(endpoint byte) error { return requestClearHalt(d, endpoint) }

func (d *gousbDevice) Location() (bus, address int) { return d.device.Desc.Bus, d.device.Desc.Address }

func (d *gousbDevice) Path(number int) string {
	return interfacePath(d.device.Desc.Bus, d.device.Desc.Address, number)
}

func (d *gousbDevice) Control(s Setup, data []byte) (int, error) {
	n, err := d.device.Control(s.Type, s.Request, s.Value, s.Index, data)
	return max(n, 0), translate(context.Background(), err)
}

func (d *gousbDevice) Claim(i Interface, detach bool) error {
	number := i.Number
	active, err := d.device.ActiveConfigNum()
	if err != nil {
		return translate(context.Background(), err)
	}
	d.config, err = d.device.Config(active)
	if err != nil {
		return err
	}
	// Before the call of Config, this would detach every interface. After it, libusb detaches only the interface that
	// is claimed, and gives it back on release.
	if err := d.device.SetAutoDetach(detach); err != nil {
		return err
	}
	// gousb indexes this slice by interface number, and would panic where numbers have gaps.
	for len(d.config.Desc.Interfaces) <= number {
		d.config.Desc.Interfaces = append(d.config.Desc.Interfaces, gousb.InterfaceDesc{Number: -1})
	}
	d.claimed, err = d.config.Interface(number, 0)
	if err != nil {
		return err
	}
	for _, e := range d.claimed.Setting.Endpoints {
		if e.Direction == gousb.EndpointDirectionIn {
			d.in[e.Number], err = d.claimed.InEndpoint(e.Number)
		} else {
			d.out[e.Number], err = d.claimed.OutEndpoint(e.Number)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Submit uses a stream of one transfer, which is gousb's only way to write without waiting.
func (d *gousbDevice) Submit(endpoint byte, data []byte) (func(context.Context) error, error) {
	stream, err := d.out[endpoint&0x0F].NewStream(len(data), 1)
	if err == nil {
		_, err = stream.Write(data)
	}
	if err != nil {
		return nil, translate(context.Background(), err)
	}
	return func(ctx context.Context) error { return translate(ctx, stream.CloseContext(ctx)) }, nil
}

func (d *gousbDevice) Read(ctx context.Context, endpoint byte, buffer []byte) (int, error) {
	if ctx.Err() != nil {
		return 0, context.Cause(ctx)
	}
	d.reading[endpoint&0x0F].Store(true)
	defer d.reading[endpoint&0x0F].Store(false)
	n, err := d.in[endpoint&0x0F].ReadContext(ctx, buffer)
	return n, translate(ctx, err)
}

// Collect does nothing. libusb's event loop collects the transfers, and cannot be hurried.
func (*gousbDevice) Collect() {}

func (d *gousbDevice) IsReading(endpoint byte) bool { return d.reading[endpoint&0x0F].Load() }

func (d *gousbDevice) Close() error {
	var err error
	if d.claimed != nil {
		d.claimed.Close()
	}
	if d.config != nil {
		err = d.config.Close()
	}
	return errors.Join(err, d.device.Close(), releaseContext())
}

func translate(ctx context.Context, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, gousb.ErrorNoDevice), errors.Is(err, gousb.TransferNoDevice):
		return ErrGone
	case errors.Is(err, gousb.ErrorPipe), errors.Is(err, gousb.TransferStall):
		return ErrStall
	case errors.Is(err, gousb.ErrorTimeout):
		return ErrTimeout
	case errors.Is(err, gousb.TransferCancelled) && ctx.Err() != nil:
		return context.Cause(ctx)
	case errors.Is(err, gousb.TransferOverflow), errors.Is(err, gousb.TransferError):
		return fmt.Errorf("%w: %w", ErrBus, err)
	}
	return fmt.Errorf("USB: %w", err)
}
