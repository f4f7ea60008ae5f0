package usb

import (
	"context"
	"strings"
	"testing"
	"time"

	"ifdmct/internal/driver/trace"
)

// chatty is a device whose every read gives a byte.
type chatty struct{ Device }

func (chatty) Location() (int, int)                            { return 0, 0 }
func (chatty) Path(int) string                                 { return "" }
func (chatty) Read(context.Context, byte, []byte) (int, error) { return 1, nil }
func (chatty) Submit(byte, []byte) (func(context.Context) error, error) {
	return func(context.Context) error { return nil }, nil
}

// deafness receives the causes that a listener gives to Deaf.
type deafness chan error

func (deafness) Missed(error)       {}
func (d deafness) Deaf(cause error) { d <- cause }
func (deafness) Hearing()           {}

func TestPanicInTheListenerEndsOnlyTheListener(t *testing.T) {
	deaf := make(deafness, 1)
	defer Listen(chatty{}, Endpoint{PacketSize: 8}, trace.NewRecorder(nil), deaf, func([]byte) { panic("broken") }).Stop()
	if err := <-deaf; !strings.Contains(err.Error(), "broken") {
		t.Error(err)
	}
}

func TestPanicInAnExchangeLeavesThePipeUsable(t *testing.T) {
	p := NewPipe(chatty{}, Interface{BulkIn: Endpoint{PacketSize: 8}}, trace.NewRecorder(nil), 0)
	if err := p.Exchange(t.Context(), []byte{1}, time.Minute, func(*Exchange) error { panic("broken") }); err == nil {
		t.Error("no error")
	}
	if err := p.Exchange(t.Context(), []byte{1}, time.Minute, func(*Exchange) error { return nil }); err != nil {
		t.Error(err)
	}
}

func (chatty) Transport() string    { return "test" }
func (chatty) ClearHalt(byte) error { return nil }
