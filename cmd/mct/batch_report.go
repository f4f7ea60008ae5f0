package main

import (
	"cmp"
	"fmt"

	"ifdmct/client"
	"ifdmct/client/batch"
	"ifdmct/cmd/mct/internal/batchrun"
	"ifdmct/cmd/mct/internal/display"
)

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

	FitChecked  bool `json:"fit_checked"` // the rows have been checked against a type of card
	Unconfirmed int  `json:"unconfirmed"` // the number of done rows for which the log does not show the protection or the code
}

func (o *batchOptions) describe(r *batchrun.Run, fitChecked bool) batchReport {
	report := batchReport{DryRun: o.dryRun, Log: o.log, Done: len(r.Rows) - r.Left(), Left: r.Left(), FitChecked: fitChecked, Unconfirmed: r.Unconfirmed()}
	for i, row := range r.Rows {
		described := batchRow{
			Line: r.Sheet.Lines[i], ID: row.ID, Stage: cmp.Or(r.Progress[i].Stage, "unused"),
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
	if r.DryRun {
		r.rowsText(p)
	} else {
		p.Linef("%s done. The log is %s.", pick(r.Done == 1, "The only card is", fmt.Sprintf("All %d cards are", r.Done)), r.Log)
	}
	if r.Unconfirmed > 0 {
		p.Linef("For %d of the done cards, the log does not show which code they got or which bytes were protected. It was written by an earlier release, or by another user or machine. "+
			"If you have added a new code or a lock range since, run this with another --log, and insert those cards again.", r.Unconfirmed)
	}
}

func (r batchReport) rowsText(p *display.Page) {
	for _, row := range r.Rows {
		p.Linef("Line %d, %s: %s; bytes to protect: %s; the card %s", row.Line, row.ID, row.Stage, display.ListSpans(row.Locks), pick(row.NewCode, "gets a new code", "keeps its code"))
		for _, c := range row.Content {
			p.Linef("  0x%02X  %v", c.Offset, c.Data)
		}
	}
	if r.FitChecked {
		p.Linef("The file has no errors: %d cards to do, and %d done.", r.Left, r.Done)
	} else {
		p.Linef("The file has %d cards to do, and %d done. Whether its rows fit your cards has not been checked: add --type.", r.Left, r.Done)
	}
}

type checkedRow struct {
	Line int    `json:"line"`
	ID   string `json:"id"`
}

type checkReport struct {
	Right   []checkedRow `json:"right"`
	Wrong   []checkedRow `json:"wrong"`
	Missing []checkedRow `json:"missing"`
}

func (o *batchOptions) reportCheck(c *batchrun.Check) error {
	list := func(rows []int) []checkedRow {
		listed := []checkedRow{}
		for _, row := range rows {
			listed = append(listed, checkedRow{Line: c.Sheet.Lines[row], ID: c.Rows[row].ID})
		}
		return listed
	}
	right, wrong, missing := c.Tally()
	return o.report(checkReport{Right: list(right), Wrong: list(wrong), Missing: list(missing)}, func(p *display.Page) {
		p.Linef("%s", c.Summary())
		for _, row := range wrong {
			p.Field("Not right", c.Name(row))
		}
		for _, row := range missing {
			p.Field("Missing", c.Name(row))
		}
	})
}
