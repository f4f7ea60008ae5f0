// Package trace records USB traffic as pcapng and APDUs as text, with secrets masked.
package trace

import (
	"slices"
	"sync"
	"time"

	"ifdmct/protocols/privacy"
)

// Mask replaces each byte that may not be recorded.
const Mask = '*'

const maxCapture = 60 << 10 // what one SCardControl can return

// Kind is a transfer type, numbered as in Linux's usbmon.
type Kind uint8

// The kinds.
const (
	Interrupt Kind = 1
	Control   Kind = 2
	Bulk      Kind = 3
)

// Transfer is one completed USB transfer.
type Transfer struct {
	Kind         Kind
	Bus, Address int
	Endpoint     byte // with the direction bit
	Setup        [8]byte
	Data         []byte
	Time         time.Time

	Level      privacy.Level
	Head, Tail int // the numbers of bytes at the start and the end of Data that are never masked
}

// masked returns the data for a recording that may show privacy levels up to shown. If the transfer's level is higher,
// the bytes between its head and its tail are masked.
func (t Transfer) masked(shown privacy.Level) []byte {
	if t.Level <= shown {
		return t.Data
	}
	data := slices.Clone(t.Data)
	for i := t.Head; i < len(data)-t.Tail; i++ {
		data[i] = Mask
	}
	return data
}

// File is a trace that all readers share.
type File struct {
	*output
	shown privacy.Level
}

// CheckFile returns the error that OpenFile would return. It writes nothing, but creates the file if it is missing.
func CheckFile(path string) error {
	o, err := openOutput("trace", path, fileStart, nil)
	if err != nil {
		return err
	}
	return o.Close()
}

// OpenFile appends a new section to a file. failed is called once if recording has to stop.
func OpenFile(path string, withPrivate bool, failed func(error)) (*File, error) {
	o, err := openOutput("trace", path, fileStart, failed)
	if err != nil {
		return nil, err
	}
	f := &File{output: o}
	if withPrivate {
		f.shown = privacy.Private
	}
	f.write(appendSection(nil))
	return f, nil
}

// Recorder records one reader's transfers. It writes them to the shared trace file, if there is one, and to memory
// during a capture.
type Recorder struct {
	file *File

	mu          sync.Mutex
	descriptors []Transfer // Wireshark needs them to choose its dissector
	capture     []byte     // nil unless capturing
}

// NewRecorder returns a recorder. file may be nil.
func NewRecorder(file *File) *Recorder { return &Recorder{file: file} }

// Active reports whether bulk and interrupt transfers are wanted.
func (r *Recorder) Active() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.file != nil || r.capture != nil
}

// Record adds a transfer.
func (r *Recorder) Record(t Transfer) {
	const getDescriptor, maxDescriptors = 6, 8
	if r.file != nil {
		r.file.write(appendTransfer(nil, t, t.masked(r.file.shown)))
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if t.Kind == Control && t.Setup[0] == 0x80 && t.Setup[1] == getDescriptor && len(r.descriptors) < maxDescriptors {
		t.Data = slices.Clone(t.Data)
		r.descriptors = append(r.descriptors, t)
	}
	if r.capture != nil {
		// Any client may ask for the capture, so it shows only public data. Otherwise it could reveal another client's
		// data.
		if longer := appendTransfer(r.capture, t, t.masked(privacy.Public)); len(longer) <= maxCapture {
			r.capture = longer
		}
	}
}

// StartCapture begins a recording in memory, dropping any earlier one.
func (r *Recorder) StartCapture() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.capture = appendSection(nil)
	for _, t := range r.descriptors {
		r.capture = appendTransfer(r.capture, t, t.Data)
	}
}

// EndCapture returns the recording. Transfers that did not fit are left out.
func (r *Recorder) EndCapture() []byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	capture := r.capture
	r.capture = nil
	return capture
}
