package batch_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"slices"

	"ifdmct/client"
	"ifdmct/client/batch"
)

// This program gives each of two cards a name and a code of its own. It can be stopped and run again.
func Example() {
	// waitForCard stands in for your PC/SC binding. It should wait until the next card is inserted, and connect to it.
	waitForCard := func() (client.Transmitter, error) { return nil, errors.New("connect to a card here") }

	b := &batch.Batch{
		// Every row must cover the same bytes, so the shorter name is padded with FF.
		Rows: []batch.Row{
			{ID: "1", Content: []client.Segment{{Offset: 0x20, Data: []byte("Ada\xFF\xFF")}}, NewCode: []byte{0x0A, 0x1B, 0x2C}},
			{ID: "2", Content: []client.Segment{{Offset: 0x20, Data: []byte("Grace")}}, NewCode: []byte{0x00, 0x3D, 0x4E}},
		},
		Code:   client.Code(0xFF, 0xFF, 0xFF),     // the code that the blank cards have
		Secret: []byte(os.Getenv("BATCH_SECRET")), // long, random, and the same in every run
	}
	if len(b.Secret) == 0 {
		log.Fatal("set BATCH_SECRET")
	}
	if err := b.Check(); err != nil {
		log.Fatal(err)
	}

	// Load what earlier runs have saved. In the first run, there is no file yet.
	const file = "progress.json"
	var saved []batch.Progress
	text, err := os.ReadFile(file)
	if err == nil {
		err = json.Unmarshal(text, &saved)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		log.Fatal(err)
	}
	b.Resume(saved)

	// Save is called before each step that changes a card. A program that must survive a power cut
	// should also sync the new file before it renames it, and the folder afterwards.
	b.Save = func(row int, p batch.Progress) error {
		all := slices.Concat(b.Progress, b.Former)
		all[row] = p
		text, err := json.Marshal(slices.DeleteFunc(all, func(p batch.Progress) bool { return p.Card == nil }))
		if err != nil {
			return err
		}
		if err := os.WriteFile(file+".new", text, 0o600); err != nil {
			return err
		}
		return os.Rename(file+".new", file)
	}

	for b.Left() > 0 {
		conn, err := waitForCard()
		if err != nil {
			log.Fatal(err)
		}
		card, err := client.Open(conn, "")
		if err != nil {
			fmt.Println("This card cannot be used:", err)
			continue
		}
		switch row, err := b.Issue(context.Background(), card); {
		case err == nil:
			fmt.Println("Done:", b.Rows[row].ID)
		case errors.Is(err, batch.ErrDone):
			fmt.Println("Done already:", b.Rows[row].ID)
		default:
			fmt.Println("Not done:", err)
		}
	}
}
