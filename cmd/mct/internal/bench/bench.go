// Package bench runs a private pcscd with virtual readers and cards. `mct virtual` starts a bench, and
// `mct slot` sends it requests to move a card or unplug a reader.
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

// failure marks an error in carrying out a valid request, as opposed to a mistake in the request. See Reply.Failed.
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
	Name  string // to which pcscd adds two numbers; if "", a name is made from the model
	VCD   string // the file in which to record the card's signals, or ""
	CardFlags
}

// Config describes a bench.
type Config struct {
	Dir     string // a private folder, whose path is short enough to hold Unix sockets
	Driver  bundle.Dir
	Readers []Reader
	Wait    time.Duration // how long to wait for a card program
	Note    func(string)  // receives warnings
	Log     io.Writer     // receives pcscd's messages, apart from those of an ordinary removal
}

// Bench is a running bench.
type Bench struct {
	ctx  context.Context
	note func(string)

	mu       sync.Mutex // also serialises calls of libpcsclite, whose threads share a table
	closed   bool
	stations []*station
	pcscd    *daemon.Daemon
	context  pcsc.Context
	finish   []func() error // Close calls these after pcscd and the readers have stopped
	sockets  []io.Closer
	lost     error // every failure to save a file so far
}

// Start starts a bench, and returns once pcscd offers every reader and card. Cancelling ctx ends any
// wait of the bench, also after Start has returned.
func Start(ctx context.Context, c Config) (*Bench, error) {
	b := &Bench{ctx: ctx, note: c.Note}
	if err := b.assemble(c); err != nil {
		return nil, errors.Join(err, b.Close())
	}
	for _, s := range b.stations {
		// A late card program is only a warning, because the user's command may be what starts that program.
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
	// Killing pcscd is the only way to interrupt a PC/SC call that is waiting for it.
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
		// Being listed is not enough, because pcscd also lists a reader whose driver it could not load.
		if !slices.Contains(names, s.name) || !s.reader.Connected() || (!b.pcscd.CanUnplug() && !b.isOpen(s.name)) {
			return errNotOpened
		}
		if err := s.awaitSlot(); err != nil {
			return err
		}
	}
	return nil
}

// isOpen reports whether the driver has opened a reader, by connecting to it. pcscd lists a reader
// from reader.conf even if its driver has failed.
func (b *Bench) isOpen(reader string) bool {
	c, err := b.context.Connect(reader, pcsc.Direct, pcsc.NoProtocol)
	return err == nil && c.Disconnect(pcsc.Leave) == nil
}

// await calls seen until it returns true, or until the time is up. what names the awaited event in an error.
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

// keep remembers a failure to save a file, so that Close reports it too. It returns the error marked as a failure.
func (b *Bench) keep(err error) error {
	b.lost = errors.Join(b.lost, err)
	return failed(err)
}

// freeImage makes the image at path available to the station user. If another station's card uses that
// image, freeImage closes the image, or fails if that card is still in its slot.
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

// Close ends pcscd. It returns an error if anything that was written to a card or a recording could not be saved.
func (b *Bench) Close() error {
	if b.pcscd != nil {
		b.pcscd.Kill() // before locking, because a call that waits for pcscd may hold the lock
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closed = true
	for _, socket := range b.sockets {
		_ = socket.Close() // it holds no data
	}
	for _, s := range b.stations {
		s.reader.Unplug()
		_ = b.keep(s.card.close()) // the error is returned below, in b.lost
	}
	for _, finish := range b.finish {
		_ = b.keep(finish()) // the error is returned below, in b.lost
	}
	return b.lost
}
