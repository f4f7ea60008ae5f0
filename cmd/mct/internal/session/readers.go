// Package session is the tool's side of PC/SC: it finds the reader, and connects to its card.
package session

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"ifdmct/internal/driver/control"
	"ifdmct/internal/pcsc"
)

// ErrUnavailable marks the errors that come from having no daemon, reader or usable card.
var ErrUnavailable = errors.New("unavailable")

type unavailable struct{ error }

func (u unavailable) Unwrap() []error { return []error{u.error, ErrUnavailable} }

func unavailablef(format string, arguments ...any) error {
	return unavailable{fmt.Errorf(format, arguments...)}
}

// DaemonError says why pcscd cannot be used, and what to do.
type DaemonError struct{ Cause, Remedy string }

func (e DaemonError) Error() string { return e.Cause + ". " + e.Remedy }

// Daemon is a function that connects to pcscd, such as pcsc.EstablishContext.
type Daemon func() (pcsc.Context, error)

// connect connects to pcscd. Its errors tell the user what to do.
func (d Daemon) connect() (pcsc.Context, error) {
	context, err := d()
	switch {
	case errors.Is(err, pcsc.ErrSecurityViolation):
		return nil, unavailable{DaemonError{
			Cause: "pcscd does not let this user in", Remedy: "Log in locally, or add a polkit rule for org.debian.pcsc-lite",
		}}
	case err != nil && socketIsForbidden():
		return nil, unavailable{DaemonError{
			Cause: "the pcscd that " + pcsc.SocketVariable + " names belongs to another user", Remedy: "Run this as the user who started it",
		}}
	case err != nil:
		return nil, unavailable{DaemonError{Cause: "pcscd is not running: " + err.Error(), Remedy: "Start it with `sudo systemctl start pcscd`"}}
	}
	return context, nil
}

// socketIsForbidden reports whether this user is denied access to the socket that the environment names. That happens under a `mct
// virtual` that another user has started.
func socketIsForbidden() bool {
	_, err := os.Stat(os.Getenv(pcsc.SocketVariable))
	return errors.Is(err, fs.ErrPermission)
}

// Reader is a slot that pcscd offers.
type Reader struct {
	Name  string
	State pcsc.State
	ATR   []byte

	Facts        control.Facts // empty unless our driver serves it
	Bus, Address int           // the USB bus and address; 0 if the driver does not report them
}

// Ours reports whether ifd-mct serves the reader.
func (r Reader) Ours() bool { return r.Facts[control.FactDriver] != "" }

// Matches reports whether the reader's name contains part, ignoring case.
func (r Reader) Matches(part string) bool {
	return strings.Contains(strings.ToLower(r.Name), strings.ToLower(part))
}

// HasCard reports whether a card is in, even a mute one.
func (r Reader) HasCard() bool { return r.State&pcsc.Present != 0 }

// Readers lists the readers, without touching their drivers.
func Readers(context pcsc.Context) ([]Reader, error) {
	names, err := context.ListReaders()
	if err != nil {
		return nil, unavailablef("listing the readers: %w", err)
	}
	var readers []Reader
	for _, name := range names {
		// A reader that has just been unplugged gives an error, and is left out.
		if state, atr, err := context.GetStatusChange(name, pcsc.Unaware, 0); err == nil {
			readers = append(readers, Reader{Name: name, State: state, ATR: atr})
		}
	}
	return readers, nil
}

// ask asks the reader's driver for Facts, Bus and Address. They stay empty if another program has exclusive use of the reader.
func (r *Reader) ask(context pcsc.Context) {
	for range MostResets {
		if !errors.Is(r.direct(context, r.askOver), pcsc.ErrResetCard) {
			return
		}
	}
}

func (r *Reader) askOver(c pcsc.Card) error {
	const channelID, usbChannel = 0x00020110, 0x0020
	if id, err := c.GetAttrib(channelID); err == nil && len(id) == 4 && binary.NativeEndian.Uint32(id)>>16 == usbChannel {
		value := int(binary.NativeEndian.Uint32(id))
		r.Bus, r.Address = value>>8&0xFF, value&0xFF
	}
	answer, err := c.Control(control.Describe, nil)
	if !errors.Is(err, pcsc.ErrResetCard) {
		r.Facts = control.ParseFacts(answer)
	}
	return err
}

// Survey returns the readers whose name contains want, with what their drivers say.
func (d Daemon) Survey(want string) ([]Reader, error) {
	context, err := d.connect()
	if err != nil {
		return nil, err
	}
	readers, err := Readers(context)
	readers = slices.DeleteFunc(readers, func(r Reader) bool { return !r.Matches(want) })
	for i, r := range readers {
		// pcscd blocks the question for as long as another program holds a transaction. So ask in a goroutine, and give up after a
		// while.
		const patience = 5 * time.Second
		answered := make(chan Reader, 1)
		go func() {
			if own, err := d.connect(); err == nil {
				r.ask(own)
				_ = own.Release() // the answer is valid even if this fails
			}
			answered <- r
		}()
		select {
		case readers[i] = <-answered:
		case <-time.After(patience):
		}
	}
	return readers, errors.Join(err, context.Release())
}

func (r *Reader) direct(context pcsc.Context, f func(pcsc.Card) error) error {
	c, err := context.Connect(r.Name, pcsc.Direct, pcsc.NoProtocol)
	if err != nil {
		return err
	}
	return errors.Join(f(c), c.Disconnect(pcsc.Leave))
}

// Choose returns the one reader that holds a card, among those whose name is or contains want.
func Choose(readers []Reader, want string) (Reader, error) {
	if len(readers) == 0 {
		return Reader{}, unavailablef("there is no reader. Plug one in, or run `mct doctor`")
	}
	named := slices.DeleteFunc(slices.Clone(readers), func(r Reader) bool { return !r.Matches(want) })
	if i := slices.IndexFunc(named, func(r Reader) bool { return r.Name == want }); i >= 0 {
		named = named[i : i+1]
	}
	if len(named) == 0 {
		return Reader{}, unavailablef("no reader is called %q. The readers are: %s", want, list(readers))
	}
	switch loaded := slices.DeleteFunc(slices.Clone(named), func(r Reader) bool { return !r.HasCard() }); len(loaded) {
	case 0:
		return Reader{}, unavailablef("there is no card in %s. Insert one", list(named))
	case 1:
		return loaded[0], nil
	default:
		return Reader{}, unavailablef("several readers hold a card: %s. Choose one with --reader", list(loaded))
	}
}

func list(readers []Reader) string {
	var names []string
	for _, r := range readers {
		names = append(names, fmt.Sprintf("%q", r.Name))
	}
	return strings.Join(names, ", ")
}
