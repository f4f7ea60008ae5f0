//go:build pcscd

package pcscd

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
)

// errHarm marks a wrong answer, or a card that does not hold what it should. Any other error is a call that has failed.
var errHarm = errors.New("harm")

// soakJob is the work of one client. Each step makes one exchange, and checks its result.
type soakJob interface {
	step(c rig.Conn, random *rand.Rand) error
}

func expect(c rig.Conn, command, want []byte) error {
	answer, err := c.Transmit(command)
	if err == nil && !bytes.Equal(answer, want) {
		return fmt.Errorf("%w: % .12X got % .20X", errHarm, command, answer)
	}
	return err
}

type echoJob struct{ t0 bool }

func (j echoJob) step(c rig.Conn, random *rand.Rand) error {
	n := 1 + random.IntN(40)
	data := rig.Random(random.Uint64(), n)
	if !j.t0 {
		return expect(c, rig.EchoCommand(data), rig.OK(data))
	}
	for i := range data {
		data[i] = byte(i)
	}
	return expect(c, rig.Hex("80 EC 00 %02X %02X", n, n), rig.OK(data))
}

// memoryJob reads and writes a part of a card that no other client uses, so it knows what that part must hold.
type memoryJob struct {
	reader *virtual.Reader
	card   *virtual.Card
	start  int
	holds  []byte
}

// newMemoryJob returns a job for the first (0) or the second (1) half of the memory after the header.
func newMemoryJob(reader *virtual.Reader, card *virtual.Card, half int) *memoryJob {
	const header = 4
	size := (rig.UserSize(card) - header) / 2
	j := &memoryJob{reader: reader, card: card, start: header + half*size}
	j.holds = rig.Peek(reader, card).Memory[j.start:][:size]
	return j
}

func (j *memoryJob) step(c rig.Conn, random *rand.Rand) error {
	const writesOneIn = 16
	n := 1 + random.IntN(40)
	at := random.IntN(len(j.holds) - n)
	if random.IntN(writesOneIn) == 0 {
		return j.write(c, at, rig.Random(random.Uint64(), 1+n%4))
	}
	answer, err := c.Transmit(rig.Hex("FF B0 %04X %02X", j.start+at, n))
	switch {
	case err != nil:
		return err
	case len(answer) == 2 && answer[0] != 0x90:
		return fmt.Errorf("status % X", answer)
	case !bytes.Equal(answer, rig.OK(j.holds[at:][:n])):
		return fmt.Errorf("%w: a read at %d got % .20X", errHarm, j.start+at, answer)
	}
	return nil
}

func (j *memoryJob) write(c rig.Conn, at int, data []byte) error {
	command := rig.Hex("FF D6 %04X %02X %X", j.start+at, len(data), data)
	answer, err := c.Transmit(command)
	if string(answer) == "\x69\x82" {
		_, _ = c.Transmit(rig.Hex("00 20 00 00 03 FF FF FF")) // if this fails, the write below fails too
		answer, err = c.Transmit(command)
	}
	if err == nil && string(answer) != "\x90\x00" {
		err = fmt.Errorf("status % X", answer)
	}
	stored := rig.Peek(j.reader, j.card).Memory[j.start:][:len(j.holds)]
	if err != nil {
		data = stored[at:][:len(data)] // a write that has failed may leave anything in its own range
	}
	copy(j.holds[at:], data)
	if !bytes.Equal(stored, j.holds) {
		j.holds = stored
		return fmt.Errorf("%w: the chip differs after % X (%v)", errHarm, command, err) //nolint:errorlint // only errHarm is asked for
	}
	return err
}
