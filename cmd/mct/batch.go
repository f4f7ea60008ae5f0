package main

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"ifdmct/client"
	"ifdmct/client/batch"
	"ifdmct/cmd/mct/internal/batchlog"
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
}

type batchRow struct {
	Line    int           `json:"line"`
	ID      string        `json:"id"`
	Stage   batch.Stage   `json:"stage"`
	Content []rowContent  `json:"content"`
	Locks   []client.Span `json:"locks"`
	NewCode bool          `json:"new_code"`
}

type rowContent struct {
	Offset int         `json:"offset"`
	Data   display.Hex `json:"data"`
}

type batchReport struct {
	DryRun bool       `json:"dry_run"`
	Log    string     `json:"log"`
	Done   int        `json:"done"`
	Left   int        `json:"left"`
	Rows   []batchRow `json:"rows"`
}

func batchCommand(h *host) *cobra.Command {
	o := batchOptions{code: codeSource{name: "code", flag: "code", variable: "MCT_CODE"}}
	c := &cobra.Command{
		Use:   "batch CARDS.csv",
		Short: "Give each of many cards a row of a CSV file",
		Long: `Check the whole file, then wait for one card after the other. Run it again to go on after a stop. A card that
is done is skipped, and one that was pulled half way is finished. The first row names the columns:

  text@0x20        text at an address; text@0x20:16 has room for 16 bytes. Shorter cells are filled up with FF
  number@0x30      the same, for digits that may differ in length
  hex@0x40         bytes in hex
  code, new code   the card's present code, in place of --code, and the one that it gets
  lock             ranges to lock for good, such as 0x08-0x0B
  id               a name for the log. Columns whose name starts with # are ignored`,
		Example: "  mct batch members.csv --type sle4442 --dry-run\n  mct batch members.csv --code FFFFFF --permanent",
		Args:    cobra.ExactArgs(1),
		RunE:    func(_ *cobra.Command, arguments []string) error { return o.run(arguments[0]) },
	}
	o.cardOptions.register(h, c)
	o.code.register(h, c)
	encodingFlag(c, &o.CardEncoding, "text on the cards")
	c.Flags().StringVar(&o.FileEncoding, "csv-encoding", "", "the `name` of the file's code page, if it is not Unicode, such as windows-1252")
	c.Flags().StringVar(&o.log, "log", "", "the `file` that remembers what is done (default: CARDS.log.csv)")
	c.Flags().IntSliceVar(&o.redo, "redo", nil, "give the row on this `line` to a new card, since its own is lost or broken")
	c.Flags().BoolVarP(&o.dryRun, "dry-run", "n", false, "only check the file, and show its rows")
	c.Flags().BoolVar(&o.permanent, "permanent", false, "lock without asking")
	c.Flags().BoolVar(&o.overwrite, "overwrite", false, "also take cards that hold other data where the rows go")
	return c
}

func (o *batchOptions) run(path string) (err error) {
	data, err := o.readInput(path, sheet.MaxFile)
	if err = cmp.Or(o.checkType(), err); err != nil {
		return err
	}
	r := &batchRun{batchOptions: o}
	r.sheet, err = sheet.Parse(data, o.Options)
	if err != nil {
		return usagef("%s: %w. No card was touched", path, err)
	}
	if len(r.sheet.Unknown) > 0 {
		o.notef("Warning: these columns have no address, and go on no card: %s.", display.Escape(strings.Join(r.sheet.Unknown, ", ")))
	}
	r.Batch = batch.Batch{Rows: r.sheet.Rows, Overwrite: o.overwrite, Save: r.save}
	if t, ok := memcard.TypeNamed(o.typeName); ok {
		if err := r.sheet.Explain(r.Fits(t)); err != nil {
			return usagef("%s: %w. No card was touched", path, err)
		}
	}
	if o.log == "" && path == "-" {
		return usagef("name a log with --log, since standard input has no name to make one from")
	}
	o.log = cmp.Or(o.log, strings.TrimSuffix(path, filepath.Ext(path))+".log.csv")
	locks := slices.ContainsFunc(r.Rows, func(row batch.Row) bool { return len(row.Locks) > 0 })
	if err := o.confirm(!locks || o.permanent || o.dryRun, "--permanent", "the bytes in the column lock can never be changed again"); err != nil {
		return err
	}
	r.journal, err = batchlog.Open(o.log, o.dryRun)
	if err != nil {
		return usagef("%w", err)
	}
	defer func() { err = errors.Join(err, r.journal.Close()) }()
	if err := r.resume(); err != nil {
		return err
	}
	if !o.dryRun && r.Left() > 0 {
		if err := r.serve(); err != nil {
			return fmt.Errorf("%w. %d of %d cards are done; the same command goes on from there", err, len(r.Rows)-r.Left(), len(r.Rows))
		}
	}
	report := r.describe()
	return o.report(report, report.text)
}

// resume takes each row's progress from the log.
func (r *batchRun) resume() error {
	known := 0
	for _, row := range r.Rows {
		p := r.journal.Progress(batchlog.Key(row))
		r.Progress = append(r.Progress, p)
		known += pick(p.Stage == batch.Unused, 0, 1)
	}
	if strangers := r.journal.Known() - known; strangers > 0 {
		r.notef("Warning: the log knows of %d rows that the file no longer has. A row whose data has changed counts as a new one.", strangers)
	}
	for _, line := range r.redo {
		row := slices.Index(r.sheet.Lines, line)
		if row < 0 {
			return usagef("--redo: there is no row on line %d", line)
		}
		if r.Progress[row].Stage != batch.Unused && !r.dryRun {
			if err := r.journal.Add(r.entry(row, batchlog.Reopened, "")); err != nil {
				return err
			}
		}
		r.Progress[row] = batch.Progress{}
	}
	return nil
}

func (r *batchRun) describe() batchReport {
	report := batchReport{DryRun: r.dryRun, Log: r.log, Done: len(r.Rows) - r.Left(), Left: r.Left()}
	for i, row := range r.Rows {
		described := batchRow{
			Line: r.sheet.Lines[i], ID: r.sheet.Names[i], Stage: cmp.Or(r.Progress[i].Stage, "unused"),
			Locks: append([]client.Span{}, row.Locks...), NewCode: row.NewCode != nil,
		}
		for _, s := range row.Content {
			described.Content = append(described.Content, rowContent{Offset: s.Offset, Data: s.Data})
		}
		report.Rows = append(report.Rows, described)
	}
	return report
}

func (r batchReport) text(p *display.Page) {
	if !r.DryRun {
		p.Linef("All %d cards are done. The log is %s.", r.Done, r.Log)
		return
	}
	for _, row := range r.Rows {
		p.Linef("Line %d, %s: %s; locks %s; %s", row.Line, row.ID, row.Stage, display.ListSpans(row.Locks), pick(row.NewCode, "a new code", "keeps its code"))
		for _, c := range row.Content {
			p.Linef("  0x%02X  %v", c.Offset, c.Data)
		}
	}
	p.Linef("The file is sound: %d cards to do, and %d done.", r.Left, r.Done)
}
