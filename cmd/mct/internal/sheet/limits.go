package sheet

import (
	"fmt"

	"ifdmct/internal/driver/bounded"
)

// MaxFile is the size limit for the CSV file of a batch.
const MaxFile = 8 * bounded.MiB

// Even a small file can describe a great deal of work, so its content has limits too.
const (
	// These limits apply to any table, and so to a log too. Empty rows, and empty cells at the end of a row, are not counted.
	maxRecords    = 200_000
	maxTableCells = 8 * maxRecords
	maxColumns    = 16_384 // as many as a spreadsheet has
	maxCell       = bounded.MiB

	// The heading must be this close to the start of the file.
	headingLines = 30
	headingBytes = 128 * bounded.KiB

	// These limits apply only to the CSV file of a batch.
	maxRows     = 50_000
	maxCells    = 500_000 // rows times named columns
	maxLockText = 2 * bounded.MiB
	maxContent  = 32 * bounded.MiB // the data for all cards together, including the FF that pads short cells
)

// checkColumns refuses a row with too many cells. It must run before the CSV reader, which allocates 40 bytes for each cell of a
// row, even an empty one.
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
		return fmt.Errorf("the lock column is too large: the limit is %v for all its cells together", maxLockText)
	}
	return nil
}
