package driver

import (
	"bytes"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"ifdmct/ifdhandler"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/chip"
)

// This sweep first runs each job on a card without flaws, to count the job's reads and steps. It then repeats the job with a wrong
// bit in each read in turn, and with a contact that breaks at each step in turn. Jobs that change the card are also run with a
// contact that is broken for only one step. Detection is also run with a contact that is broken at first, and recovers at each step
// in turn. `make test` runs a sample of these, chosen by a fixed seed.
func TestFlawAtEveryStep(t *testing.T) {
	oneIn := rig.ByDepth(16, 1, 1)
	for _, reader := range rig.Families {
		for _, job := range flawJobs {
			for _, kind := range job.cards {
				reads, writes := rig.Reach(reader, sweptCard(t, kind))
				if !reads || (!writes && job.writes.Length > 0 && !job.includesDetection) {
					continue
				}
				rig.Run(t, fmt.Sprintf("%s %s %s", reader, job.name, kind), func(t *testing.T) {
					s := newFlawSweep(t, reader, job, kind)
					flaws := s.flaws()
					sample := rand.New(rand.NewPCG(21, uint64(len(flaws)))).Perm(len(flaws))[:(len(flaws)+oneIn-1)/oneIn]
					for _, i := range sample {
						s.strike(rig.Labelled(t, "--flaw "+flaws[i]), flaws[i], rig.Dialects[i%len(rig.Dialects)])
					}
					t.Logf("%d runs", len(sample))
				})
			}
		}
	}
}

// sweptCard returns a blank card if kind starts with "blank ". Otherwise the card has data. It also has two tries left if it has a
// code, and one protected byte if it is an SLE card.
func sweptCard(t rig.T, kind string) *virtual.Card {
	name, isBlank := strings.CutPrefix(kind, "blank ")
	if isBlank {
		return rig.Card(t, name)
	}
	card := rig.FilledCard(t, name, 21)
	copy(card.Chip.Content().Memory[0x60:], bytes.Repeat([]byte{0xFF}, 0x10)) // so that a read can end in FF
	if secret, ok := card.Secret(); ok {
		secret.SetTries(2)
		copy(secret.Code, "\x12\x34\x56")
	}
	if !rig.IsI2C(card) {
		rig.Check(t, card.Protect(0x1D))
	}
	return card
}

// flawRun is one run of a job.
type flawRun struct {
	*testbed
	card    *virtual.Card
	dialect rig.Dialect

	before        rig.State
	writesAtStart int
	described     string
}

func (r *flawRun) now() rig.State      { return rig.Peek(r.reader, r.card) }
func (*flawRun) tries(s rig.State) int { return bits.OnesCount8(s.Counter) }
func (r *flawRun) contact() chip.Contact {
	return locked(r.reader, func() chip.Contact { return *r.card.Contact })
}

// flawSweep is a job on one reader and one kind of card. It holds what was recorded in the run without flaws.
type flawSweep struct {
	reader, kind string
	job          flawJob

	atStart, atEnd chip.Contact
	described      string
	counterRead    int // the last read before the error counter was first written
}

func (s *flawSweep) start(t rig.T, card *virtual.Card, dialect rig.Dialect) *flawRun {
	r := &flawRun{testbed: open(t, rig.Reader(t, s.reader), card), card: card, dialect: dialect}
	r.before = r.now()
	return r
}

func newFlawSweep(t rig.T, reader string, job flawJob, kind string) *flawSweep {
	s, card := &flawSweep{reader: reader, kind: kind, job: job}, sweptCard(t, kind)
	card.Contact = chip.SoundContact()
	if _, hasCode := card.Secret(); hasCode {
		card.Chip.Content().OnWrite = func(int) {
			if s.counterRead == 0 {
				s.counterRead = len(card.Contact.Reads)
			}
		}
	}
	r := s.start(t, card, rig.Dialects[0])
	rig.Check(t, r.connect())
	if !job.includesDetection {
		s.atStart = r.contact()
	}
	rig.Check(t, job.run(r))
	s.atEnd, s.described = r.contact(), r.described
	rig.Check(t, r.Close(0))
	return s
}

// flaws lists the flaws to try, in the syntax of --flaw. Each read gets one wrong bit at a random place. A short read that comes
// first, or next to the read of the error counter, also gets one at each place in its first byte.
func (s *flawSweep) flaws() (flaws []string) {
	source := rand.New(rand.NewPCG(21, 0))
	for i := len(s.atStart.Reads); i < len(s.atEnd.Reads); i++ {
		length := max(s.atEnd.Reads[i]&^7, 1)
		places := []int{source.IntN(length)}
		if isFirst := i == len(s.atStart.Reads); length <= 32 && (isFirst || slices.Contains([]int{-1, 0, 1}, s.counterRead-(i+1))) {
			places = append(places, 0, 1, 2, 3, 4, 5, 6, 7)
		}
		for _, bit := range places {
			flaws = append(flaws, fmt.Sprintf("wrong-bit=%d:%d", i+1, bit))
		}
	}
	for step := s.atStart.Steps; step < s.atEnd.Steps; step++ {
		flaws = append(flaws, fmt.Sprintf("contact-opens=%d", step))
		if s.job.presents { // it may change the card
			flaws = append(flaws, fmt.Sprintf("contact-opens=%d,contact-closes=%d", step, step+1))
		}
		// How long the contact stays broken decides whether an I2C chip sees the next START. Blank cards are left out, because for
		// them this is a documented limit.
		if s.job.presents && strings.HasPrefix(s.kind, "24c") {
			flaws = append(flaws, fmt.Sprintf("contact-opens=%d,contact-closes=%d", step, step+2+source.IntN(8)))
		}
	}
	if s.job.includesDetection {
		for step := 1; step < s.atEnd.Steps; step++ {
			flaws = append(flaws, fmt.Sprintf("contact-closes=%d", step))
		}
	}
	return flaws
}

func (s *flawSweep) strike(t rig.T, flaws string, dialect rig.Dialect) {
	r := s.start(t, rig.Flawed(t, sweptCard(t, s.kind), strings.Split(flaws, ",")...), dialect)
	defer r.Close(0)
	wrongRead := r.contact().WrongRead
	err := r.connect()
	if err != nil { // pcscd tries again for the next program
		err = r.connect()
	}
	if err == nil {
		err = s.job.run(r)
	}
	firmwareMisread := wrongRead != 0 && wrongRead == s.counterRead && rig.FirmwareVerifies(s.reader)
	s.judge(r, wrongRead != 0, firmwareMisread)
	switch {
	case wrongRead == 0 || firmwareMisread:
	case err != nil:
		t.Fatalf("one wrong bit has made the job fail: %v", err)
	case r.described != s.described:
		t.Fatalf("the card is described as\n%s, and not as\n%s", r.described, s.described)
	}
	if err != nil && s.job.includesDetection && !r.contactIsBroken() {
		s.wantRecovery(r)
	}
}

func (r *flawRun) contactIsBroken() bool { return locked(r.reader, r.card.Contact.IsOpen) }

// judge checks the chip's state, whatever the job has reported.
func (s *flawSweep) judge(r *flawRun, isWrongBit, firmwareMisread bool) {
	after := r.now()
	for at := range rig.UserSize(r.card) {
		if after.Memory[at] != r.before.Memory[at] && !s.job.writes.Contains(at) {
			r.t.Fatalf("byte %#x has changed from %02X to %02X", at, r.before.Memory[at], after.Memory[at])
		}
	}
	for at := range after.Locked {
		if after.Locked[at] != r.before.Locked[at] && !s.job.protects.Contains(at) {
			r.t.Fatalf("byte %#x has been protected", at)
		}
	}
	if !s.job.setsCode && !bytes.Equal(after.Code, r.before.Code) {
		r.t.Fatalf("the code has changed")
	}
	mayLose := 0
	switch {
	case s.job.hasWrongCode && firmwareMisread:
		mayLose = 2
	case s.job.hasWrongCode, s.job.presents && !isWrongBit: // a contact that fails during a verify costs that try
		mayLose = 1
	}
	if lost := r.tries(r.before) - r.tries(after); lost > mayLose {
		r.t.Fatalf("%d tries were lost", lost)
	}
	if isWrongBit && after.Violations != nil { // after a broken contact, a chip may have missed a STOP and wrongly report a slow clock
		r.t.Fatalf("%v", after.Violations)
	}
}

// wantRecovery checks that the job works after the next power-up. The driver must have forgotten whatever it concluded while the
// contact was broken.
func (s *flawSweep) wantRecovery(r *flawRun) {
	if r.power(ifdhandler.Reset) != nil {
		r.load(r.card) // the driver has shown it as removed
		rig.Check(r.t, r.connect())
	}
	r.writesAtStart = r.now().Writes
	if err := s.job.run(r); err != nil {
		r.t.Fatalf("the contact works again, but after a reset the job still fails: %v", err)
	}
}
