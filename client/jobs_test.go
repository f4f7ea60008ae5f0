package client_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"ifdmct/client"
	"ifdmct/internal/virtual/wired"
)

func carryOut(t *testing.T, card *client.Card) func(*client.Plan, error) {
	return func(p *client.Plan, err error) {
		t.Helper()
		wantError(t, err, nil)
		wantError(t, card.Write(t.Context(), p, client.Code(bytes.Repeat([]byte{0xFF}, card.Type.CodeBytes)...)), nil)
	}
}

func TestCompareLeavesTheCounterAndCodeOut(t *testing.T) {
	card, store := open(t, "sle4428")
	dump := bytes.Clone(store.Memory)
	dump[0], dump[0x41], dump[1021] = 0, 7, 0
	c, err := card.Compare(t.Context(), []client.Segment{{Data: dump}})
	want(t, []any{c.Differences, c.LeftOut, err}, "[[0x00 0x41] [0x3FD 0x3FE-0x3FF] <nil>]")
}

func TestEraseLeavesAllThatIsNotTheUsers(t *testing.T) {
	card, store := open(t, "sle4428")
	copy(store.Memory[4:1021], bytes.Repeat([]byte{7}, 1017))
	store.Locked[0x101] = true
	p, err := card.PlanErase(t.Context())
	carryOut(t, card)(p, err)
	want(t, p.LeftAlone, "[0x00-0x03 0x04-0x1F 0x101 0x3FD 0x3FE-0x3FF]")
	want(t, client.Span{Length: 1024}.Where(func(address int) bool { return store.Memory[address] != 0xFF }), "[0x00-0x1F 0x101]")

	card, err = client.Open(wired.New("24c02"), "")
	wantError(t, err, nil)
	_, err = card.PlanErase(t.Context())
	wantError(t, err, client.ErrUnknownSize)
}

func TestBackupHoldsNoCodeAndLocksOnlyIfAsked(t *testing.T) {
	card, store := open(t, "sle4428")
	copy(store.Memory[1019:], []byte{1, 2, 0xFF, 0xAB, 0xCD})
	store.Locked[1019] = true
	wantError(t, card.Verify(client.Code(0xAB, 0xCD)), nil) // an open card shows its code, which the backup must leave out
	made, err := card.Backup(t.Context())
	wantError(t, err, nil)
	text, _ := json.Marshal(made)
	want(t, string(text[len(text)-55:]), `FFFFFFFF0102","protected":[{"offset":1019,"length":1}]}`)
	var backup client.Backup
	wantError(t, json.Unmarshal(text, &backup), nil)

	card, store = open(t, "sle4428")
	for _, lock := range []bool{false, true} {
		carryOut(t, card)(card.PlanRestore(t.Context(), backup, client.PlanOptions{}, lock))
		want(t, []any{store.Memory[1019:], store.Locked[1018:1021]}, fmt.Sprintf("[[1 2 255 255 255] [false %t false]]", lock))
	}
	card, _ = open(t, "sle4442")
	_, err = card.PlanRestore(t.Context(), backup, client.PlanOptions{}, false)
	wantError(t, err, client.ErrWrongType)
}

var soundBackup = `{"format":1,"type":"sle4442","memory":"` + strings.Repeat("00", 256) + `","protected":[{"offset":31,"length":1}]}`

func TestDamagedBackupIsRefused(t *testing.T) {
	for _, c := range []struct{ old, next, cause string }{
		{old: `"format":1,"type":"sle4442"`, next: `"format":2,"type":[]`, cause: "format is 2"},
		{old: `"format":1,`, next: ``, cause: "not a backup"},
		{old: `"protected"`, next: `"protect"`, cause: "not a backup"},
		{old: `sle4442`, next: `sle4443`, cause: "no card type"},
		{old: `"00`, next: `"`, cause: "255 bytes"},
		{old: `"00`, next: `"0G`, cause: "not hex"},
		{old: `31`, next: `32`, cause: "cannot protect"},
		{old: `31`, next: `"31"`, cause: "JSON string"},
	} {
		err := json.Unmarshal([]byte(strings.Replace(soundBackup, c.old, c.next, 1)), new(client.Backup))
		if !strings.Contains(fmt.Sprint(err), c.cause) {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func FuzzBackup(f *testing.F) {
	f.Add([]byte(soundBackup))
	f.Fuzz(func(t *testing.T, text []byte) {
		var b client.Backup
		if b.UnmarshalJSON(text) == nil && (len(b.Memory) != b.Type.UserSize() || client.Covers(b.Protected, b.Type.Protectable())) {
			t.Fatalf("%+v", b)
		}
	})
}

func application(name string, room int) client.NewApplication {
	return client.NewApplication{AID: []byte("AID-" + name), Label: []byte(name), Content: []byte("data of " + name), Room: room}
}

// selected returns an application's data as any PC/SC program would get it, with SELECT and READ BINARY.
func selected(t *testing.T, socket *wired.Socket, name string) string {
	answer, err := socket.Transmit(append([]byte{0, 0xA4, 4, 0, 5}, "AID-"+name...))
	want(t, []any{answer, err}, "[[144 0] <nil>]")
	answer, err = socket.Transmit([]byte{0, 0xB0, 0, 0, 0})
	wantError(t, err, nil)
	_, _ = socket.Transmit([]byte{0, 0xA4, 0, 0, 2, 0x3F, 0})
	return string(answer[2 : len(answer)-2])
}

func TestSelectFindsEachApplication(t *testing.T) {
	for _, name := range []string{"sle4442", "sle4428", "24c02", "24c16"} {
		socket := wired.New(name)
		card, err := client.Open(socket, name)
		wantError(t, err, nil)
		for range 2 {
			for i, added := range []string{"A", "B", "C"} {
				carryOut(t, card)(card.PlanNewApplication(t.Context(), application(added, 20*i), client.PlanOptions{}))
				want(t, selected(t, socket, "A")+selected(t, socket, added), "data of Adata of "+added)
			}
			b, err := card.Application([]byte("AID-B"))
			want(t, []any{b.Room, err}, "[20 <nil>]")
			_, err = card.PlanApplication(t.Context(), b, make([]byte, 21))
			wantError(t, err, client.ErrNoRoom)
			carryOut(t, card)(card.PlanApplication(t.Context(), b, []byte("new")))
			want(t, selected(t, socket, "B")+selected(t, socket, "C"), "newdata of C")
			want(t, bytes.Count(socket.Content().Memory, []byte("data of")), "2")
			_, err = card.PlanNewApplication(t.Context(), application("B", 0), client.PlanOptions{})
			wantError(t, err, client.ErrHasApplication)

			card, _ = client.Open(socket, name) // an I2C card has a header now
			carryOut(t, card)(card.PlanErase(t.Context()))
			want(t, bytes.Contains(socket.Content().Memory, []byte("dat")), "false")
		}
	}
}

func TestNewApplicationOverwritesNoData(t *testing.T) {
	card, store := open(t, "sle4442")
	store.Memory[0x80] = 1
	_, err := card.PlanNewApplication(t.Context(), application("A", 0), client.PlanOptions{})
	wantError(t, err, client.ErrNotBlank)

	store.Memory[0x80] = 0xFF
	carryOut(t, card)(card.PlanNewApplication(t.Context(), application("A", 0), client.PlanOptions{}))
	store.OnWrite = func(int) {
		if !bytes.Contains(store.Memory, []byte("\x40\x09data of A")) {
			t.Fatal("a pull now would lose the first application's data")
		}
	}
	carryOut(t, card)(card.PlanNewApplication(t.Context(), application("B", 0), client.PlanOptions{}))
}

func TestNewApplicationKeepsALongPathAndUnknownFields(t *testing.T) {
	socket := wired.New("24c1024")
	memory := socket.Content().Memory
	copy(memory, "\x82\x5B\x10\x84\x30\x21\x61\x0B\x4F\x05AID-A\x51\x02\x02\x00\x61\x12\x4F\x05AID-B\xDF\x82\x01\x02\xAA\xBB\x51\x03\x01\x02\x00")
	copy(memory[0x200:], "\x40\x01a")
	copy(memory[0x10200:], "\x40\x01b")
	card, err := client.Open(socket, "")
	wantError(t, err, nil)
	carryOut(t, card)(card.PlanNewApplication(t.Context(), application("C", 20), client.PlanOptions{}))
	want(t, selected(t, socket, "A")+selected(t, socket, "B")+selected(t, socket, "C"), "abdata of C")
	want(t, bytes.Contains(memory[:0x200], []byte("\xDF\x82\x01\x02\xAA\xBB")), "true")
}

func TestDirectoryMovesPastLockedFactoryData(t *testing.T) {
	card, store := open(t, "sle4442")
	store.Locked[0x15] = true
	p, err := card.PlanNewApplication(t.Context(), application("A", 0), client.PlanOptions{})
	want(t, fmt.Sprintf("%X %v", p.Header[:], err), "A21310A0 <nil>")
	wantError(t, card.Write(t.Context(), p, blankCode), client.ErrHeader)

	store.Locked[3] = true
	_, err = card.PlanNewApplication(t.Context(), application("A", 0), client.PlanOptions{})
	_, refused := errors.AsType[client.ProtectedError](err)
	want(t, refused, "true")
}
