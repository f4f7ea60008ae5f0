package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/cmd/mct/internal/textfile"
	"ifdmct/internal/atomicfile"
	"ifdmct/protocols/guard"
)

type backupReport struct {
	Type       string        `json:"type"`
	File       string        `json:"file"`
	Length     int           `json:"length"`
	Protected  []client.Span `json:"protected"`
	SizeProven bool          `json:"size_proven"`
}

func backupCommand(h *host) *cobra.Command {
	var o cardOptions
	var force bool
	c := &cobra.Command{
		Use:   "backup FILE",
		Short: "Save a card's type, memory and protection",
		Long: `Save the card's type, its memory and the list of its protected bytes in one JSON file, which mct restore
can write back. If FILE is -, the backup goes to standard output.

You do not need the card's code for this, and the backup does not contain the code.`,
		Example: "  mct backup card.json\n  mct backup --type 24c64 card.json",
		Args:    cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, arguments []string) error {
			if err := h.confirmReplace(arguments[0], force || arguments[0] == "-"); err != nil {
				return err
			}
			return o.withMemoryCard(func(card *client.Card) error { return backUp(o, card, arguments[0]) })
		},
	}
	o.register(h, c)
	c.Flags().BoolVar(&force, "force", false, "replace an existing file without asking")
	return c
}

func backUp(o cardOptions, card *client.Card, path string) error {
	backup, err := card.Backup(context.Background())
	if errors.Is(err, client.ErrReadOnly) {
		return advised{refusedf("%w, so a backup of it could never be restored. To save its memory, run `mct read -o FILE`", err)}
	}
	if err != nil {
		return err
	}
	o.noteUnprovenSize(card)
	o.noteHalfWritten(card)
	if user := card.UserData(); !card.Open && bytes.Count(backup.Memory[user.Offset:], []byte{client.Erased}) == user.Length {
		o.noteHiddenData("save it with `mct read --verify -o FILE`")
	}
	text, err := json.MarshalIndent(backup, "", "  ")
	if err != nil {
		return err
	}
	text = append(text, '\n')
	if path == "-" {
		_, err = o.stdout.Write(text)
		return err
	}
	if err := atomicfile.Write(path, text, 0o600); err != nil {
		return err
	}
	r := backupReport{Type: backup.Type.Name, File: path, Length: len(backup.Memory), Protected: backup.Protected, SizeProven: card.SizeBasis == guard.SizeProven}
	return o.report(r, func(p *display.Page) {
		p.Linef("Saved the %s to %s: %s, protected: %s.", r.Type, path, display.CountBytes(r.Length), display.Summarise(r.Protected))
	})
}

func restoreCommand(h *host) *cobra.Command {
	var o writeOptions
	var permanent bool
	c := &cobra.Command{
		Use:   "restore FILE",
		Short: "Write a backup to a card of the same type",
		Long: `Write a file that mct backup has saved to a card of the same type. The card keeps its own code. It also
keeps its header, unless you give --allow-header.

Bytes that were protected on the original card are written, but they are protected again only if you
give --permanent, because protection cannot be undone.`,
		Example: "  mct restore card.json --dry-run\n  mct restore card.json --code FFFFFF --permanent",
		Args:    cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, arguments []string) error {
			data, err := h.readInput(arguments[0], maxInput)
			if err != nil {
				return err
			}
			text, _ := textfile.Decode(data) // a file that is not text fails as JSON below
			backup, err := parseBackup(text)
			if err != nil {
				isJSON := strings.HasPrefix(strings.TrimSpace(textfile.Plain(text)), "{") // `mct write` would take it for a backup too, and fail as well
				return usagef("%s: %w. Nothing was written%s", arguments[0], err, pick(isJSON, "", ". This command takes only backups; `mct write` takes other files"))
			}
			return o.withMemoryCard(func(card *client.Card) error { return offerSkipping(o.restore(card, backup, permanent)) })
		},
	}
	o.changeOptions.register(h, c)
	o.registerOverrides(c)
	c.Flags().BoolVar(&permanent, "permanent", false, "also protect the bytes that are protected in the backup; this cannot be undone")
	return c
}

func (o *writeOptions) restore(card *client.Card, backup client.Backup, permanent bool) error {
	p, err := card.PlanRestore(context.Background(), backup, o.planOptions(), permanent)
	if errors.Is(err, client.ErrWrongType) {
		advice := fmt.Sprintf("The backup does not fit on this card, so insert %s", display.ACard(backup.Type.Name))
		if len(backup.Memory) <= card.Capacity() {
			advice = "To put the backup's data on this card anyway, use `mct write` with the same file"
		}
		return refusedf("the backup is of another type of card: %w. Nothing was written. %s", err, advice)
	}
	if err != nil {
		return err
	}
	if err := o.checkHeader(card, p); err != nil {
		return err
	}
	o.warnsOfDamage = true
	r := newWriteReport(card, p, o.dryRun)
	unplanned := client.Span{Length: len(backup.Memory)}.Where(func(at int) bool { return client.Covers(backup.Protected, at) && !client.Covers(p.Locks, at) })
	r.NotProtected, err = card.Unlocked(unplanned)
	if err != nil {
		return err
	}
	return o.apply(card, p, r, writeReport.text)
}
