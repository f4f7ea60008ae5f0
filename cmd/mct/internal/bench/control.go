package bench

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"ifdmct/internal/driver/bounded"
	"ifdmct/internal/pcsc"
	"ifdmct/internal/virtual/daemon"
)

// controlSocket is the name of the socket on which the bench takes requests. It lies beside pcscd's socket, so any
// process that can reach the private pcscd can also use `mct slot`. Each connection carries one request and its reply.
const controlSocket = "bench"

const (
	maxRequest = 256 * bounded.KiB // enough for the flags of one command line
	maxReply   = 4 * bounded.MiB   // the largest card's memory takes 256 KiB
)

// ErrOutside reports that no bench is running for this process.
var ErrOutside = errors.New("there is no virtual reader here: this works only within the command that `mct virtual` runs")

// Action is something to do at a reader.
type Action string

// The actions.
const (
	Remove Action = "remove"
	Insert Action = "insert"
	Unplug Action = "unplug"
	Plug   Action = "plug"
	Tear   Action = "tear"
	Look   Action = "status"
)

// Request asks a bench for an action.
type Request struct {
	Action Action
	Reader string        // may be "" if there is only one reader
	Card   CardFlags     // for Insert
	Wait   time.Duration // for Insert of a card program
	After  int           // for Tear
}

// Reply is the result of a request.
type Reply struct {
	Status Status
	Notes  []string
	Error  string
	Failed bool // the request was valid, but the bench could not carry it out
}

// Send passes a request to the bench that this process runs in.
func Send(r Request) (reply Reply, err error) {
	socket := os.Getenv(pcsc.SocketVariable)
	if socket == "" {
		return reply, ErrOutside
	}
	conn, err := net.Dial("unix", filepath.Join(filepath.Dir(socket), controlSocket))
	if errors.Is(err, fs.ErrPermission) {
		return reply, errors.New("these virtual readers cannot be used, since their bench belongs to another user")
	}
	if err != nil {
		return reply, ErrOutside
	}
	defer conn.Close()
	err = errors.Join(r.Card.makePathsAbsolute(), conn.SetDeadline(time.Now().Add(r.Wait+3*daemon.StartWait)))
	if err == nil {
		err = json.NewEncoder(conn).Encode(r)
	}
	if err == nil {
		err = json.NewDecoder(bounded.NewReader(conn, maxReply)).Decode(&reply)
	}
	if err != nil {
		return reply, fmt.Errorf("`mct virtual` does not answer: %w", err)
	}
	return reply, nil
}

// makePathsAbsolute is needed because the bench may run in another working folder than `mct slot`.
func (f *CardFlags) makePathsAbsolute() (err error) {
	if f.Image != "" {
		f.Image, err = filepath.Abs(f.Image)
	}
	if name, path := f.kind(); err == nil && name == scriptCard && path != "" {
		path, err = filepath.Abs(path)
		f.Card = name + ":" + path
	}
	return err
}

func (b *Bench) listen(path string) error {
	listener, err := net.Listen("unix", path)
	if err != nil {
		return err
	}
	b.sockets = append(b.sockets, listener)
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return // the listener has been closed
			}
			go b.serve(conn)
		}
	}()
	return nil
}

func (b *Bench) serve(conn net.Conn) {
	defer conn.Close()
	var r Request
	var reply Reply
	if err := json.NewDecoder(bounded.NewReader(conn, maxRequest)).Decode(&r); err != nil {
		reply.Error = "the bench cannot read the request: " + err.Error()
	} else {
		reply = b.answer(r)
	}
	_ = json.NewEncoder(conn).Encode(reply) // the client may have been killed
}

func (b *Bench) answer(r Request) (reply Reply) {
	s, err := b.act(r, func(text string) { reply.Notes = append(reply.Notes, text) })
	if err == nil && r.Action == Insert {
		err = s.awaitProgram(r.Wait)
	}
	if err != nil {
		_, reply.Failed = errors.AsType[failure](err)
		reply.Error = err.Error()
		return reply
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	reply.Status = s.status()
	return reply
}

func (b *Bench) act(r Request, note func(string)) (*station, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed {
		return nil, failure{ErrOutside}
	}
	s, err := b.find(r.Reader)
	if err != nil {
		return nil, err
	}
	switch r.Action {
	case Remove:
		return s, s.remove()
	case Insert:
		return s, s.insert(r.Card, note)
	case Unplug:
		return s, failed(s.unplug())
	case Plug:
		return s, failed(s.plug())
	case Tear:
		return s, s.tear(r.After)
	case Look:
		return s, s.awaitSlot() // pcscd may not have noticed a tear yet
	}
	return nil, fmt.Errorf("there is no action %q", r.Action)
}

// find returns the reader that want names: by its number on the command line, by its model, or by a part of its name in pcscd.
func (b *Bench) find(want string) (*station, error) {
	if place, err := strconv.Atoi(want); err == nil && place >= 1 && place <= len(b.stations) && want[0] != '0' {
		return b.stations[place-1], nil
	}
	matching := func(matches func(*station) bool) []*station {
		return slices.DeleteFunc(slices.Clone(b.stations), func(s *station) bool { return !matches(s) })
	}
	found := matching(func(s *station) bool { return strings.EqualFold(s.reader.Model.Name, want) })
	if len(found) == 0 && len(want) != 1 { // a wrong reader number must not match a digit in a name
		found = matching(func(s *station) bool { return strings.Contains(strings.ToLower(s.name), strings.ToLower(want)) })
	}
	if len(found) == 1 {
		return found[0], nil
	}
	var choices []string
	for _, s := range b.stations {
		choices = append(choices, fmt.Sprintf("%d is %s", s.index+1, s.reader.Model.Name))
	}
	if len(found) == 0 {
		return nil, fmt.Errorf("no virtual reader is called %q. Give --reader its number: %s", want, strings.Join(choices, ", "))
	}
	return nil, fmt.Errorf("there are several readers. Give --reader the number of one: %s", strings.Join(choices, ", "))
}
