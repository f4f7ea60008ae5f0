package client_test

import (
	"bytes"
	"context"
	"slices"
	"testing"

	"ifdmct/client"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual/wired"
	"ifdmct/protocols/guard"
)

// countingSocket counts the bytes of the answers. With lacksSteps, it imitates an earlier driver that has no
// MeasureStep command.
type countingSocket struct {
	*wired.Socket
	answered   int
	lacksSteps bool
}

func (s *countingSocket) Transmit(command []byte) ([]byte, error) {
	if s.lacksSteps && bytes.HasPrefix(command, []byte{0xFF, 0x4C, 0x07}) {
		return []byte{0x6B, 0x00}, nil
	}
	answer, err := s.Socket.Transmit(command)
	s.answered += len(answer)
	return answer, err
}

// withCopies returns a card that repeats some data at every 4 KiB, and its memory.
func withCopies(t *testing.T, name string, data []byte) (*countingSocket, []byte) {
	t.Helper()
	socket := &countingSocket{Socket: wired.New(name)}
	memory := socket.Content().Memory
	for part := range slices.Chunk(memory, 4096) {
		copy(part, data)
	}
	return socket, memory
}

func openUntyped(t *testing.T, socket client.Transmitter) *client.Card {
	t.Helper()
	card, err := client.Open(socket, "")
	wantError(t, err, nil)
	return card
}

func TestDenseCardIsReadWithItsFirstMirrorAlone(t *testing.T) {
	socket, memory := withCopies(t, "24c32", rig.Random(1, 4096))
	card := openUntyped(t, socket)
	data, err := card.ReadAll(t.Context())
	wantError(t, err, nil)
	rig.WantBytes(t, "the data", data, memory)
	want(t, []any{socket.answered / len(memory), card.SizeBasis == guard.SizeSampled}, "[2 true]")
}

func TestReadAllFindsAByteThatBreaksTheCopies(t *testing.T) {
	for name, c := range map[string]struct {
		filled, odd int
		lacksSteps  bool
	}{
		"dense, in the first mirror":  {filled: 4096, odd: 0x1F03},
		"sparse, in the last mirror":  {filled: 2047, odd: 0x7F03},
		"dense, with an older driver": {filled: 4096, odd: 0x7F03, lacksSteps: true},
	} {
		t.Run(name, func(t *testing.T) {
			socket, memory := withCopies(t, map[bool]string{true: "24c64", false: "24c256"}[c.odd < 0x2000], rig.Random(1, c.filled))
			memory[c.odd]++
			socket.lacksSteps = c.lacksSteps
			card := openUntyped(t, socket)
			want(t, card.Type.Name, "24c32")
			data, err := card.ReadAll(t.Context())
			wantError(t, err, nil)
			rig.WantBytes(t, "the data", data, memory)
		})
	}
}

func TestBackupComparesEveryMirrorAndReadsNothingElse(t *testing.T) {
	socket, memory := withCopies(t, "24c256", rig.Random(1, 4096))
	memory[0x7F03]++
	backup, err := openUntyped(t, socket).Backup(t.Context())
	wantError(t, err, nil)
	rig.WantBytes(t, "the backup", backup.Memory, memory)
	want(t, socket.answered>>10, "64")
}

func TestMeasuringReportsEachStepAndStopsAfterOne(t *testing.T) {
	socket, _ := withCopies(t, "24c32", rig.Random(1, 64))
	card := openUntyped(t, socket)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var reports []client.Progress
	card.OnProgress = func(p client.Progress) {
		if reports = append(reports, p); p.Done == 2048 {
			stop()
		}
	}
	card.Stop = ctx
	wantError(t, card.Measure(), context.Canceled)
	want(t, reports, "[{false 0 65536 Checking the card's size} {false 1024 65536 Checking the card's size} {false 2048 65536 Checking the card's size}]")
}

func TestReadingTheProtectionStopsBetweenTwoCommands(t *testing.T) {
	card, _ := open(t, "sle4428")
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var last client.Progress
	card.Stop, card.OnProgress = ctx, func(p client.Progress) {
		if last = p; p.Done > 0 {
			stop()
		}
	}
	_, err := card.Protected()
	wantError(t, err, context.Canceled)
	want(t, last, "{false 256 1024 Reading the protection}")
}
