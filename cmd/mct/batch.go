package main

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"ifdmct/client/batch"
	"ifdmct/cmd/mct/internal/batchlog"
	"ifdmct/cmd/mct/internal/batchrun"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/cmd/mct/internal/sheet"
	"ifdmct/protocols/memcard"
)

type batchOptions struct {
	cardOptions
	sheet.Options
	code                         codeSource
	log                          string
	redo                         []int
	dryRun, permanent, overwrite bool
	check, again                 bool
}

func batchCommand(h *host) *cobra.Command {
	o := batchOptions{code: codeSource{name: "code", flag: "code", variable: "MCT_CODE"}}
	c := &cobra.Command{
		Use:   "batch CARDS.csv",
		Short: "Write one row of a CSV file to each of many cards",
		Long: `Check the whole file, then write one row to each card that you insert. You can stop at any time, and run the
same command again to continue. A card that is done is skipped, and a card that was pulled half way is finished.

The first row of the file names the columns:

  text@0x20        text at an address; text@0x20:16 has room for 16 bytes. Shorter cells are padded with FF
  number@0x30      like text, but the cells may hold different numbers of digits
  hex@0x40         bytes at an address, in hex
  code             the code that the card comes with, in place of --code
  new code         the code that the card gets
  lock             ranges of bytes to protect for good, such as 0x08-0x0B
  id               the row's name, by which its card is found after the row has been corrected

Columns whose name starts with # are ignored.`,
		Example: "  mct batch members.csv --type sle4442 --dry-run\n  mct batch members.csv --code FFFFFF --permanent\n  mct batch members.csv --check",
		Args:    cobra.ExactArgs(1),
		RunE:    func(_ *cobra.Command, arguments []string) error { return o.run(arguments[0]) },
	}
	o.cardOptions.register(h, c)
	o.code.register(h, c)
	encodingFlag(c, &o.CardEncoding, "text on the cards")
	c.Flags().StringVar(&o.FileEncoding, "csv-encoding", "", "the `name` of the file's code page, if it is not Unicode, such as windows-1252")
	c.Flags().StringVar(&o.log, "log", "", "the `file` that records which cards are done (default: CARDS.log.csv)")
	c.Flags().IntSliceVar(&o.redo, "redo", nil, "give the row on this `line` to a new card, because its card is lost or damaged")
	c.Flags().BoolVarP(&o.dryRun, "dry-run", "n", false, "only check the file, and show its rows")
	c.Flags().BoolVar(&o.permanent, "permanent", false, "protect the bytes that the lock column lists, for good, without asking")
	c.Flags().BoolVar(&o.overwrite, "overwrite", false, "also use cards that hold other data where the rows go, and update cards whose row has changed")
	c.Flags().BoolVar(&o.again, "again", false, "do not ask before --redo gives the same row to a new card a second time")
	c.Flags().BoolVar(&o.check, "check", false, "write nothing, but say which row each card belongs to, whether it is right, and which cards are missing")
	c.MarkFlagsMutuallyExclusive("check", "dry-run")
	c.MarkFlagsMutuallyExclusive("check", "redo")
	return c
}

func (o *batchOptions) readOnly() bool { return o.dryRun || o.check }

func (o *batchOptions) warn(warning string) { o.notef("Warning: %s.", display.Escape(warning)) }

func (o *batchOptions) run(path string) (err error) {
	s, err := o.readSheet(path)
	if err != nil {
		return err
	}
	locks := slices.ContainsFunc(s.Rows, func(row batch.Row) bool { return len(row.Locks) > 0 })
	if err := o.confirm(!locks || o.permanent || o.readOnly(), "--permanent", "the bytes that the lock column lists will be protected, and can then never be changed again"); err != nil {
		return err
	}
	if err := o.chooseLog(path, s); err != nil {
		return err
	}
	log, err := batchlog.Open(o.log, o.readOnly(), o.warn)
	if err != nil {
		return usagef("%w", err)
	}
	defer func() { err = errors.Join(err, log.Close()) }()
	t, fitChecked := memcard.TypeNamed(cmp.Or(pick(o.statesType(), o.typeName, ""), log.Card))
	if fitChecked {
		if err := checkFit(path, s, t); err != nil {
			return err
		}
	}
	v := &batchDesk{batchOptions: o, isNewLog: log.IsNew}
	r, err := batchrun.Resume(s, log, batchrun.Options{Overwrite: o.overwrite, ReadOnly: o.readOnly(), Secret: o.secret(s), Code: v.askCode})
	if err != nil {
		return err
	}
	if err := o.freeRows(r); err != nil {
		return err
	}
	for _, warning := range r.Warnings() {
		o.warn(warning)
	}
	if o.check {
		return v.checkCards(r.Check())
	}
	if !o.dryRun {
		if err := v.issueCards(r); err != nil {
			return err
		}
	}
	report := o.describe(r, fitChecked || !o.dryRun)
	return o.report(report, report.text)
}

func (o *batchOptions) readSheet(path string) (*sheet.Sheet, error) {
	data, err := o.readInput(path, sheet.MaxFile)
	if err = cmp.Or(o.checkType(), err); err != nil {
		return nil, err
	}
	s, err := sheet.Parse(data, o.Options)
	if err != nil {
		return nil, usagef("%s: %w. No card was touched", path, err)
	}
	if len(s.Unknown) > 0 {
		o.warn("these columns have no address, so they are not written to the cards: " + strings.Join(s.Unknown, ", "))
	}
	if t, ok := memcard.TypeNamed(o.typeName); ok {
		return s, checkFit(path, s, t)
	}
	return s, nil
}

func checkFit(path string, s *sheet.Sheet, t memcard.Type) error {
	if err := s.Explain((&batch.Batch{Rows: s.Rows}).Fits(t)); err != nil {
		return usagef("%s: %w. No card was touched", path, err)
	}
	return nil
}

// chooseLog sets the log's name, if --log has not. If the CSV file seems to have been renamed, it refuses to start a new log,
// since every row would then go to a second card.
func (o *batchOptions) chooseLog(path string, s *sheet.Sheet) error {
	switch {
	case o.log != "":
		return nil
	case path == "-":
		return usagef("name a log with --log, since the rows come from standard input and there is no file to name the log after")
	}
	o.log = batchrun.LogOf(path)
	other, issued := batchrun.EarlierLog(o.log, s.Rows)
	if issued == 0 {
		return nil
	}
	warning := fmt.Sprintf("%s has no log yet, but %s already has cards for %d of its rows. To go on from there, add --log %[2]s; to give every row a new card, add --log %[4]s",
		path, other, issued, o.log)
	if !o.readOnly() {
		return refusedf("%s. No card was touched", warning)
	}
	o.warn(warning)
	return nil
}

// secret returns the key that encrypts the codes in the log. It is stored apart from the log, because people copy logs and pass
// them on.
func (o *batchOptions) secret(s *sheet.Sheet) []byte {
	hasCodes := slices.ContainsFunc(s.Rows, func(row batch.Row) bool { return row.NewCode != nil })
	secret, err := batchlog.Secret(filepath.Join(o.stateFolder(), "batch.key"), hasCodes && !o.readOnly())
	if err != nil && hasCodes {
		o.warn(fmt.Sprintf("a later run will not notice if a new code is changed, since the key that encrypts the log's codes cannot be read or created: %v", err))
	}
	return secret
}

func (o *batchOptions) freeRows(r *batchrun.Run) error {
	freed, err := r.Redo(o.redo, func(warning string) error { return o.confirm(o.again || o.dryRun, "--again", warning) })
	if e, ok := errors.AsType[batchrun.NoSuchLineError](err); ok {
		return usagef("--redo: %w. --dry-run shows the lines", e)
	}
	for _, row := range freed {
		o.notef("%s a new card: %s.", pick(o.dryRun, "Would go to", "Goes to"), display.Escape(r.Name(row)))
	}
	return err
}
