package sdap_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"ifdmct/protocols/memcard"
	"ifdmct/protocols/sdap"
)

const transaction = time.Millisecond

// failingBus returns a fixed error from every write, and another from every read.
type failingBus struct{ write, read error }

func (failingBus) MaxRead() int { return 1 }

func (b failingBus) Write(context.Context, sdap.Address, []byte) error {
	time.Sleep(transaction)
	return b.write
}

func (b failingBus) Read(context.Context, sdap.Address, int) ([]byte, error) {
	time.Sleep(transaction)
	return []byte{0xFF}, b.read
}

// A write that has failed may have reached the chip, which would then be busy and miss the next command.
func TestFailedWriteReturnsAfterOneWriteCycle(t *testing.T) {
	broken := errors.New("the reader has failed")
	calls := map[string]func(*sdap.Chip) error{
		"Write": func(c *sdap.Chip) error { return c.Write(context.Background(), 0, []byte{1}) },
		"StartsWriteCycle": func(c *sdap.Chip) error {
			_, err := c.StartsWriteCycle(context.Background(), 0, 1)
			return err
		},
	}
	synctest.Test(t, func(t *testing.T) {
		for name, call := range calls {
			for _, bus := range []failingBus{{write: broken}, {read: broken}, {read: memcard.ErrNoAnswer}} {
				began := time.Now()
				err := call(sdap.New(bus, 1))
				sinceWrite := time.Since(began) - transaction
				if err == nil || sinceWrite < memcard.LongestWriteCycle || sinceWrite > memcard.LongestWriteCycle+transaction {
					t.Errorf("%s on %v: %v, %v after the write", name, bus, err, sinceWrite)
				}
			}
		}
	})
}
