package reader

import (
	"context"
	"encoding/binary"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"ifdmct/internal/driver/settings"
	"ifdmct/internal/driver/trace"
	"ifdmct/internal/virtual"
	"ifdmct/protocols/guard"
	"ifdmct/protocols/processor"
	"ifdmct/protocols/pseudo"
	"ifdmct/reader/internal/frontend"
	"ifdmct/reader/internal/usb"
)

// fuzzed is a device whose descriptors and answers come from the fuzzer. So that the fuzzer gets past the framing, each
// answer is wrapped in a correct frame, unless its first byte is FF.
type fuzzed struct {
	device, configuration []byte
	stream                []byte
	command               []byte
	legacy                bool
}

func (*fuzzed) Location() (int, int)            { return 1, 2 }
func (*fuzzed) Path(int) string                 { return "" }
func (*fuzzed) Transport() string               { return "test" }
func (*fuzzed) ClearHalt(byte) error            { return nil }
func (*fuzzed) Claim(usb.Interface, bool) error { return nil }
func (*fuzzed) Collect()                        {}
func (*fuzzed) IsReading(byte) bool             { return true }
func (*fuzzed) Close() error                    { return nil }

func (d *fuzzed) Control(s usb.Setup, data []byte) (int, error) {
	return copy(data, map[uint16][]byte{0x100: d.device, 0x200: d.configuration, 0: d.stream}[s.Value]), nil
}

func (d *fuzzed) Submit(_ byte, data []byte) (func(context.Context) error, error) {
	d.command = data
	return func(context.Context) error { return nil }, nil
}

func (d *fuzzed) Read(_ context.Context, _ byte, buffer []byte) (int, error) {
	if d.legacy && d.command[1] == 1 {
		return copy(buffer, "\x01\x00\x00\x10ACR38-1100\xFF\xFF\x00\x00\x00\x03"), nil
	}
	if len(d.stream) < 2 {
		return 0, usb.ErrGone
	}
	how, data := d.stream[0], d.stream[2:min(2+int(d.stream[1]), len(d.stream))]
	d.stream = d.stream[2+len(data):]
	var header []byte
	switch {
	case how == 0xFF:
	case d.legacy:
		header = []byte{1, how, 0, byte(len(data))}
	case len(d.command) >= 10:
		kind := map[byte]byte{0x61: 0x82, 0x62: 0x80, 0x63: 0x81, 0x65: 0x81, 0x6B: 0x83, 0x6C: 0x82, 0x6F: 0x80}[d.command[0]]
		header = append(binary.LittleEndian.AppendUint32([]byte{kind}, uint32(len(data))), d.command[5], d.command[6], how&0xC3, 0xFE-how>>4&3, how>>2&3)
	}
	return copy(buffer, append(header, data...)), nil
}

func descriptorsOf(m virtual.Model) (device, configuration []byte) {
	le := binary.LittleEndian
	device = append(le.AppendUint16(le.AppendUint16([]byte{18, 1, 0, 2, 0, 0, 0, 64}, m.Vendor), m.Product), 0, 1, 0, 0, 0, 1)
	configuration = append([]byte{9, 2, 0, 0, 1, 1, 0, 0x80, 50, 9, 4, 0, 0, 2, 0x0B, 0, 0, 0, 7, 5, 2, 2, 64, 0, 0, 7, 5, 0x82, 2, 64, 0, 0}, m.Class.Descriptor...)
	le.PutUint16(configuration[2:], uint16(len(configuration)))
	return device, configuration
}

// exercise opens a device and uses its card, as far as the device's answers allow. The pipe turns a panic into an
// "internal error", so the test looks for that text.
func exercise(t *testing.T, d *fuzzed, firmwareDir string) {
	check := func(err error) bool {
		if err != nil && strings.Contains(err.Error(), "internal error") {
			t.Fatal(err)
		}
		return err == nil
	}
	s, _ := settings.Load(nil, func(name string) string { return map[string]string{settings.FirmwareDirVariable: firmwareDir}[name] })
	config := Config{Settings: s, Recorder: trace.NewRecorder(nil)}
	config.Recorder.StartCapture()
	description, err := usb.Describe(d)
	if !check(err) || len(description.Interfaces) == 0 {
		return
	}
	r, err := openInterface(d, description, description.Interfaces[0], config)
	if !check(err) {
		return
	}
	slot := r.Slots[0]
	card := processor.New(slot.Processor, processor.Options{BusyLimit: time.Minute})
	atr, err := card.Reset(t.Context())
	check(err)
	if slot.Memory != nil {
		if exerciseMemory(t, slot.Memory, atr, check) {
			return
		}
	}
	for _, size := range []int{5, 600} {
		if !card.Powered() {
			return
		}
		answer, err := card.Transmit(t.Context(), card.DefaultProtocol(), make([]byte, size))
		if check(err) && len(answer) < 2 {
			t.Fatalf("an answer without a status word: % X", answer)
		}
	}
}

func exerciseMemory(t *testing.T, memory frontend.Memory, atr []byte, check func(error) bool) bool {
	header, found, err := memory.Recognise(t.Context(), atr)
	if atr == nil && memory.NeedsAsking() {
		header, err = memory.Reset(t.Context())
		found = true
	}
	if !check(err) || !found {
		return false
	}
	card, err := guard.Identify(t.Context(), memory, header, guard.Options{})
	if check(err) {
		commands := pseudo.New(card, pseudo.StyleAuto)
		for _, command := range []string{"\xFF\xB0\x00\x00\x02", "\xFF\xB2\x00\x00\x01", "\xFF\x20\x00\x00\x03abc", "\xFF\x20\x00\x00\x02ab", "\xFF\xD0\x00\x08\x01a"} {
			_, err := commands.Transmit(t.Context(), []byte(command))
			check(err)
		}
	}
	return true
}

const (
	empty         = "\x00\x00"
	processorSeed = empty + empty + "\x00\x04\x3B\x80\x01\x81" + empty + "\x00\x05\x00\xE1\x01\xFE\x1E" + "\x00\x06\x00\x00\x02\x90\x00\x92"
	header        = "\xA2\x13\x10\x91"
	alcorSeed     = empty + empty + empty + empty + "\x41\x00" + empty + empty + empty + empty + "\x00\x04" + header + empty + "\x00\x04" + header + empty + "\x00\x04\x07\x00\x00\x00"
	legacySeed    = empty + empty + "\xFE\x00" + empty + empty + empty + "\xFE\x00" + empty + empty + empty + "\xFE\x00" + empty + empty + empty + empty + "\x00\x06" + header + "\x90\x00"
)

// firmwareSeeds returns streams that give a memory card's ATR at each of the first four steps, followed by answers in
// each vendor's format.
func firmwareSeeds() (seeds []string) {
	for step := range 4 {
		for _, atr := range []string{header, "\x92\x23\x10\x91", "I2C."} {
			for _, answer := range []string{atr + "\x90\x00", "\xBD\x06\xA0\x04\x07\x00\x00\x00\x90\x00", "\x9D\x02\x07\x01\x90\x00"} {
				seeds = append(seeds, strings.Repeat(empty, step)+"\x00\x06\x3B\x04"+atr+strings.Repeat("\x00\x06"+atr+"\x90\x00", 1+step%2)+
					strings.Repeat(string([]byte{0, byte(len(answer))})+answer, 20))
			}
		}
	}
	return seeds
}

func FuzzAnswers(f *testing.F) {
	dir := f.TempDir()
	if err := virtual.WriteStandIns(dir); err != nil {
		f.Fatal(err)
	}
	for model := range virtual.Models {
		for _, seed := range append(firmwareSeeds(), processorSeed, alcorSeed, legacySeed) {
			f.Add(uint8(model), []byte(seed))
		}
	}
	f.Fuzz(func(t *testing.T, model uint8, stream []byte) {
		m := virtual.Models[int(model)%len(virtual.Models)]
		d := &fuzzed{stream: stream, legacy: m.Name == "acr38-legacy"}
		d.device, d.configuration = descriptorsOf(m)
		synctest.Test(t, func(t *testing.T) { exercise(t, d, dir) })
	})
}

func FuzzDescriptors(f *testing.F) {
	for _, m := range virtual.Models {
		device, configuration := descriptorsOf(m)
		f.Add(device, configuration)
	}
	f.Fuzz(func(t *testing.T, device, configuration []byte) {
		d := &fuzzed{device: device, configuration: configuration, stream: []byte(processorSeed)}
		synctest.Test(t, func(t *testing.T) { exercise(t, d, "/nonexistent") })
	})
}
