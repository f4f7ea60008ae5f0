package driver

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"ifdmct/client"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual/chip"
)

// flawJob is something that a user does with a card. Its fields also say which changes to the chip the job may make.
type flawJob struct {
	name  string
	cards []string
	// run returns nil if the job has reported success. In that case it has also checked that the chip agrees.
	run func(r *flawRun) error

	includesDetection  bool
	writes, protects   client.Span
	presents, setsCode bool
	hasWrongCode       bool
}

var (
	codeCards      = []string{"sle4442", "sle4428"}
	writtenRange   = client.Span{Offset: 0x45, Length: 12} // neither end is on a page boundary
	protectedRange = client.Span{Offset: 0x11, Length: 2}
	firstBytes     = client.Span{Offset: 4, Length: 9}
	manyPages      = client.Span{Offset: 0x78, Length: 0x108} // the write at its highest address proves the page size, and the others rely on earlier reads
	plannedRange   = client.Span{Offset: 0x58, Length: 0x10}  // partly FF
)

var flawJobs = []flawJob{
	{
		name: "detect", cards: []string{"sle4442", "sle4428", "sle4432", "sle4418", "24c01", "24c16", "24c64", "24c32-atr", "blank 24c02", "blank 24c64"},
		run: (*flawRun).describeAndWrite, includesDetection: true, writes: writtenRange, presents: true,
	},
	{name: "read", cards: []string{"sle4442", "sle4428", "24c16", "24c32-atr"}, run: (*flawRun).read},
	{name: "write", cards: []string{"sle4442", "sle4428", "24c16", "24c64", "blank 24c16", "blank 24c64"}, run: (*flawRun).write, writes: writtenRange, presents: true},
	{name: "erase", cards: []string{"sle4442", "sle4428", "24c16", "24c32-atr"}, run: eraseFirstBytes, writes: firstBytes, presents: true},
	{name: "write pages", cards: []string{"24c16", "24c64", "blank 24c16"}, run: planned(manyPages, rig.Random(5, manyPages.Length)), writes: manyPages, presents: true},
	{name: "erase pages", cards: []string{"24c16"}, run: planned(manyPages, erasedBytes(manyPages.Length)), writes: manyPages, presents: true},
	{name: "planned write", cards: []string{"sle4442", "sle4428", "blank sle4442"}, run: planned(plannedRange, rig.Random(5, plannedRange.Length)), writes: plannedRange, presents: true},
	{name: "read all", cards: []string{"24c32"}, run: (*flawRun).readAll},
	{name: "verify", cards: codeCards, run: (*flawRun).verify, presents: true},
	{name: "wrong code", cards: []string{"sle4442", "sle4428", "blank sle4442", "blank sle4428"}, run: (*flawRun).verifyWrongCode, presents: true, hasWrongCode: true},
	{name: "change code", cards: codeCards, run: (*flawRun).changeCode, presents: true, setsCode: true},
	{name: "protect", cards: codeCards, run: (*flawRun).protect, protects: protectedRange, presents: true},
	{name: "backup", cards: []string{"sle4442", "sle4428", "24c01", "24c16", "24c32-atr"}, run: (*flawRun).backup},
}

// send returns an error for any answer but 90 00.
func (r *flawRun) send(command []byte) error {
	answer, err := r.Transmit(command)
	if err == nil && !bytes.Equal(answer, rig.OK(nil)) {
		err = fmt.Errorf("% .12X got % X", command, answer)
	}
	return err
}

func (r *flawRun) code(int, int) ([]byte, error) { return r.before.Code, nil }

func (r *flawRun) wantOnChip(s client.Span, data []byte) {
	r.t.Helper()
	if stored := r.now().Memory[s.Offset:s.End()]; !bytes.Equal(stored, data) {
		r.t.Fatalf("success with % .40X, but the chip holds % .40X at %v", data, stored, s)
	}
}

func (r *flawRun) verify() error {
	if err := r.send(r.dialect.Verify(r.before.Code)); err != nil {
		return err
	}
	wantEqual(r.t, "the chip is open", locked(r.reader, r.card.IsOpen), true)
	secret, _ := r.card.Secret()
	wantEqual(r.t, "its tries", r.tries(r.now()), secret.MaxTries)
	return nil
}

// verifyWrongCode presents a wrong code, and returns nil if the driver answers that the code is wrong.
func (r *flawRun) verifyWrongCode() error {
	// The wrong code is all FF, which is how the code reads through a broken contact. On a blank card that is the right code. There
	// we use zeros, which is how the code of a closed card reads.
	code := bytes.Repeat([]byte{0xFF}, len(r.before.Code))
	if bytes.Equal(code, r.before.Code) {
		clear(code)
	}
	answer, err := r.Transmit(r.dialect.Verify(code))
	switch {
	case err != nil:
		return err
	case answer[0] == 0x90, bytes.Equal(answer, rig.Hex("69 83")):
		r.t.Fatalf("a wrong code got % X", answer)
	case answer[0] != 0x63:
		return fmt.Errorf("a wrong code got % X", answer)
	}
	wantEqual(r.t, "the tries that are reported", int(answer[1]&15), r.tries(r.now()))
	return nil
}

func (r *flawRun) write() error {
	if r.before.Code != nil {
		if err := r.verify(); err != nil {
			return err
		}
	}
	data := rig.Random(5, writtenRange.Length)
	err := r.send(r.dialect.Write(r.card, writtenRange.Offset, data))
	if err == nil {
		r.wantOnChip(writtenRange, data)
	}
	return err
}

func (r *flawRun) describeAndWrite() error {
	card, err := client.Open(r, "")
	if err != nil {
		return err
	}
	r.described = fmt.Sprintf("%X %+v", r.atr, card.Description)
	wantEqual(r.t, "bytes programmed by detection", r.now().Writes, r.writesAtStart)
	if k := r.contact(); k.IsOpen() && k.OpensAfter == chip.Never {
		return errors.New("the contact is still broken") // a documented limit: it may recover during a silent card's first write
	}
	if _, writes := rig.Reach(r.reader.Model.Name, r.card); !writes {
		return nil
	}
	return r.write()
}

// withClient runs a job as the tool does. It states the type of a 24C16, since the card itself may not show it.
func (r *flawRun) withClient(job func(*client.Card) error) error {
	typeName := ""
	if r.card.Name == "24c16" {
		typeName = r.card.Name
	}
	card, err := client.Open(r, typeName)
	if err != nil {
		return err
	}
	return job(card)
}

func (r *flawRun) read() error {
	return r.withClient(func(card *client.Card) error {
		s := client.Span{Offset: 0x20, Length: 0x50}
		data, err := card.Read(context.Background(), s)
		if err == nil {
			r.wantOnChip(s, data)
		}
		return err
	})
}

func (r *flawRun) readAll() error {
	return r.withClient(func(card *client.Card) error {
		data, err := card.ReadAll(context.Background())
		if err == nil {
			r.wantOnChip(client.Span{Length: rig.UserSize(r.card)}, data)
		}
		return err
	})
}

func erasedBytes(n int) []byte { return bytes.Repeat([]byte{0xFF}, n) }

// eraseFirstBytes writes FF, which is also what a broken contact reads as. It overwrites the first data bytes, which are the
// card's sign of life.
var eraseFirstBytes = planned(firstBytes, erasedBytes(firstBytes.Length))

// planned returns a job that writes as the tool does.
func planned(s client.Span, data []byte) func(*flawRun) error {
	return func(r *flawRun) error {
		return r.withClient(func(card *client.Card) error {
			p, err := card.Plan(context.Background(), []client.Segment{{Offset: s.Offset, Data: data}}, client.PlanOptions{})
			if err == nil {
				err = card.Write(context.Background(), p, r.code)
			}
			if err == nil {
				r.wantOnChip(s, data)
			}
			return err
		})
	}
}

func (r *flawRun) changeCode() error {
	return r.withClient(func(card *client.Card) error {
		next := []byte{0xA1, 0xFF, 0xC3}[:len(r.before.Code)]
		err := card.ChangeCode(r.code, client.Code(next...))
		told := codesToldOf(err, r.before.Code, next)
		if stored := r.now().Code; len(told) > 2 || !slices.ContainsFunc(told, func(code []byte) bool { return bytes.Equal(code, stored) }) {
			r.t.Fatalf("the chip has the code %X, and the user is told of %X: %v", stored, told, err)
		}
		return err
	})
}

// codesToldOf returns the codes that the card may have, according to the result of a change of code.
func codesToldOf(err error, old, next []byte) [][]byte {
	if failed, ok := errors.AsType[client.CodeChangeError](err); ok {
		return failed.Codes
	}
	if err != nil {
		return [][]byte{old}
	}
	return [][]byte{next}
}

func (r *flawRun) protect() error {
	return r.withClient(func(card *client.Card) error {
		err := card.Write(context.Background(), &client.Plan{Locks: []client.Span{protectedRange}}, r.code)
		if err == nil && slices.Contains(r.now().Locked[protectedRange.Offset:protectedRange.End()], false) {
			r.t.Fatalf("success, but the bytes are not protected")
		}
		return err
	})
}

func (r *flawRun) backup() error {
	return r.withClient(func(card *client.Card) error {
		backup, err := card.Backup(context.Background())
		if err != nil {
			return err
		}
		r.wantOnChip(client.Span{Length: rig.UserSize(r.card)}, backup.Memory)
		isProtected := r.now().Locked
		wantEqual(r.t, "the protection that is saved", fmt.Sprint(backup.Protected), fmt.Sprint(client.Span{Length: len(isProtected)}.Where(func(at int) bool { return isProtected[at] })))
		return nil
	})
}
