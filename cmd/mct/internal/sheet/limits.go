package sheet

import (
	"fmt"

	"ifdmct/internal/driver/bounded"
)

// MaxFile bounds the CSV file of a batch.
const MaxFile = 8 * bounded.MiB

// A small file can stand for much work, so these bound what it may describe.
const (
	// Of any table, and so of a log too. Empty rows, and the empty cells that end a row, are not counted.
	maxRecords    = 200_000
	maxTableCells = 8 * maxRecords
	maxColumns    = 16_384 // as many as a spreadsheet has
	maxCell       = bounded.MiB

	// The heading is looked for this far.
	headingLines = 30
	headingBytes = 128 * bounded.KiB

	// Of a batch.
	maxRows     = 50_000
	maxCells    = 500_000 // rows times named columns
	maxLockText = 2 * bounded.MiB
	maxContent  = 32 * bounded.MiB // of all cards together, with the FF that fills cells up
)

// checkColumns runs before the CSV reader, which takes 40 bytes for each cell of a row, even an empty one.
func checkColumns(text string, separator rune, linesBefore int) error {
	line, columns, quoted := linesBefore+1, 1, false
	for _, r := range text {
		switch {
		case r == '"':
			quoted = !quoted
		case r == '\n' && quoted:
			line++
		case r == '\n':
			line, columns = line+1, 1
		case r == separator && !quoted:
			columns++
		}
		if columns > maxColumns {
			return fmt.Errorf("line %d: too many cells: the limit is %d in a row", line, maxColumns)
		}
	}
	return nil
}

func checkSize(columns []column, records []Record) error {
	if len(records) > maxRows {
		return fmt.Errorf("too many rows: the limit is %d", maxRows)
	}
	if len(records)*len(columns) > maxCells {
		return fmt.Errorf("too many cells: the limit is %d", maxCells)
	}
	lockText := 0
	for _, c := range columns {
		for i := 0; c.kind == lock && i < len(records); i++ {
			lockText += len(records[i].Cell(c.index))
		}
	}
	if lockText > int(maxLockText) {
		return fmt.Errorf("too many ranges to lock: the limit is %v of them", maxLockText)
	}
	return nil
}
