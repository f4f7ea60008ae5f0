// Package bench is what `mct virtual` runs and `mct slot` operates: a private pcscd, virtual readers, and cards that move.
package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"ifdmct/internal/install/bundle"
	"ifdmct/internal/pcsc"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/daemon"
)

const (
	maxSlots  = 16 // pcscd's limit
	lookAgain = 5 * time.Millisecond
)

var errNotOpened = errors.New("the driver did not open the virtual reader; the log above says why")

// failure marks an error that is not the request's fault.
type failure struct{ error }

func (f failure) Unwrap() error { return f.error }

func failed(err error) error {
	if err == nil {
		return nil
	}
	return failure{err}
}

// Reader describes a reader and its first card.
type Reader struct {
	Model virtual.Model
	Name  string // in pcscd, which adds two numbers; "" for one made from the model
	VCD   string // a file for the card's signals
	CardFlags
}

// Config describes a bench.
type Config struct {
	Dir     string // private, and short enough for a socket's path
	Driver  bundle.Dir
	Readers []Reader
	Wait    time.Duration // for a card program
	Note    func(string)  // receives warnings
	Log     io.Writer     // receives pcscd's messages, apart from those of an ordinary removal
}

// Bench is a running bench.
type Bench struct {
	ctx  context.Context
	note func(string)

	mu       sync.Mutex // also for libpcsclite, whose threads share a table
	closed   bool
	stations []*station
	pcscd    *daemon.Daemon
	context  pcsc.Context
	finish   []func() error // once nothing runs any more
	sockets  []io.Closer
	lost     error // what could not be saved
}

// Start returns once pcscd offers every reader and card. When ctx ends, so does any wait of the bench.
func Start(ctx context.Context, c Config) (*Bench, error) {
	b := &Bench{ctx: ctx, note: c.Note}
	if err := b.assemble(c); err != nil {
		return nil, errors.Join(err, b.Close())
	}
	for _, s := range b.stations {
		// The command may be what starts the program.
		if late := s.awaitProgram(c.Wait); late != nil && c.Wait > 0 && ctx.Err() == nil {
			b.note(late.Error())
		}
	}
	return b, nil
}

func (b *Bench) assemble(c Config) (err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	var entries []daemon.Entry
	slots := 0
	for _, r := range c.Readers {
		entry, err := b.addStation(c.Dir, r)
		if err != nil {
			return err
		}
		entries = append(entries, entry)
		slots += len(b.stations[len(b.stations)-1].reader.Parts[0].Sockets())
	}
	if slots > maxSlots {
		return fmt.Errorf("these readers have %d slots, but pcscd allows only %d", slots, maxSlots)
	}
	b.pcscd, err = daemon.Start(b.ctx, daemon.Config{Dir: c.Dir, Bundle: c.Driver, Readers: entries, Pluggable: true, Log: &daemon.QuietLog{To: c.Log}})
	if err != nil {
		return err
	}
	// A call that waits for pcscd can only be ended in this way.
	defer context.AfterFunc(b.ctx, b.pcscd.Kill)()
	if err := b.awaitReaders(entries); err != nil {
		return err
	}
	return b.listen(filepath.Join(c.Dir, controlSocket))
}

func (b *Bench) addStation(dir string, r Reader) (entry daemon.Entry, err error) {
	s := &station{bench: b, index: len(b.stations), reader: virtual.NewReader(r.Model)}
	b.stations = append(b.stations, s)
	if r.VCD != "" {
		file, err := os.Create(r.VCD)
		if err != nil {
			return entry, err
		}
		vcd := virtual.NewVCD(file)
		s.reader.Socket(0).Probe = vcd.Probe
		b.finish = append(b.finish, func() error { return errors.Join(vcd.Flush(), file.Close()) })
	}
	if r.Card == "" {
		r.Card = DefaultCard
	}
	if err := s.insert(r.CardFlags, b.note); err != nil {
		return entry, err
	}
	socket := fmt.Sprint("reader", s.index)
	listener, err := s.reader.Listen(filepath.Join(dir, socket))
	if err != nil {
		return entry, err
	}
	b.sockets = append(b.sockets, listener)
	name := cmp.Or(r.Name, r.Model.Manufacturer+" "+r.Model.Label+" (virtual)")
	return daemon.Entry{Name: name, DeviceName: s.reader.DeviceName(daemon.Inside + "/" + socket)}, nil
}

func (b *Bench) awaitReaders(entries []daemon.Entry) (err error) {
	b.context, err = pcsc.EstablishContext()
	if err != nil {
		return fmt.Errorf("the private pcscd: %w", err)
	}
	names, err := b.context.ListReaders()
	if err != nil {
		return fmt.Errorf("the private pcscd: %w", err)
	}
	for i, s := range b.stations {
		s.name, s.plugged = fmt.Sprintf("%s %02X 00", entries[i].Name, i), true
		// pcscd also lists a reader whose driver it could not load.
		if !slices.Contains(names, s.name) || !s.reader.Connected() || (!b.pcscd.CanUnplug() && !b.isOpen(s.name)) {
			return errNotOpened
		}
		if err := s.awaitSlot(); err != nil {
			return err
		}
	}
	return nil
}

// isOpen tells a working reader of reader.conf from one that pcscd lists although its driver has failed.
func (b *Bench) isOpen(reader string) bool {
	c, err := b.context.Connect(reader, pcsc.Direct, pcsc.NoProtocol)
	return err == nil && c.Disconnect(pcsc.Leave) == nil
}

// await asks seen until it says yes.
func (b *Bench) await(what string, seen func() (bool, error)) error {
	for deadline := time.Now().Add(daemon.StartWait); time.Now().Before(deadline); time.Sleep(lookAgain / 10) {
		done, err := seen()
		if err == nil {
			err = b.ctx.Err()
		}
		if err != nil {
			return failure{fmt.Errorf("waiting for pcscd to see %s: %w", what, err)}
		}
		if done {
			return nil
		}
	}
	return failure{fmt.Errorf("pcscd did not see %s within %v", what, daemon.StartWait)}
}

// keep remembers a failure to save, which the bench's own end must report too.
func (b *Bench) keep(err error) error {
	b.lost = errors.Join(b.lost, err)
	return failed(err)
}

// freeImage makes sure that no other station has an image open.
func (b *Bench) freeImage(path string, user *station) error {
	for _, s := range b.stations {
		if s == user || !s.card.hasImage(path) {
			continue
		}
		if s.hasCard() {
			return fmt.Errorf("the image %s is already the card in reader %d, and a card cannot be in two readers at once", path, s.index+1)
		}
		return b.keep(s.card.closeImage())
	}
	return nil
}

// PID returns the process ID of pcscd.
func (b *Bench) PID() int { return b.pcscd.PID() }

// Close ends pcscd, and reports whether all that was written has been kept.
func (b *Bench) Close() error {
	if b.pcscd != nil {
		b.pcscd.Kill() // first, to end any wait that holds the lock
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closed = true
	for _, socket := range b.sockets {
		_ = socket.Close() // it holds no data
	}
	for _, s := range b.stations {
		s.reader.Unplug()
		_ = b.keep(s.card.close()) // returned below
	}
	for _, finish := range b.finish {
		_ = b.keep(finish()) // likewise
	}
	return b.lost
}
