package batchlog

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"ifdmct/client/batch"
	"ifdmct/internal/atomicfile"
	"ifdmct/internal/driver/bounded"
)

const (
	stateFormat = 2
	stateSuffix = ".state"
	maxState    = 16 * bounded.MiB // enough for about forty half-written cards of the largest type, or thousands of typical rows
)

// state is the content of the state file: the progress of the rows that are not done. In format 1, a row has no record, and its
// Ref is its key.
type state struct {
	Format int                    `json:"format"`
	Rows   map[Ref]batch.Progress `json:"rows"`
}

func (l *Log) loadState() error {
	path := l.file.path + stateSuffix
	text, err := bounded.ReadFile(path, maxState)
	if errors.Is(err, fs.ErrNotExist) {
		l.state.Rows = map[Ref]batch.Progress{}
		return nil
	}
	if err != nil {
		return err
	}
	err = json.Unmarshal(text, &l.state)
	if l.state.Format > stateFormat || (err == nil && (l.state.Format < 1 || l.state.Rows == nil)) {
		err = fmt.Errorf("its format is %d, and this release reads up to %d", l.state.Format, stateFormat)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	for ref, p := range l.state.Rows {
		if p.Card != nil {
			continue
		}
		p.Card = &batch.Record{ID: l.ids[string(ref)], Key: string(ref)}
		l.state.Rows[ref] = p
		if l.done[ref] != nil { // this entry was left by a crash, since releases with format 1 never changed a card that was done
			delete(l.state.Rows, ref)
		}
	}
	return nil
}

// Save stores the progress of a row that is not done. The progress is on the disk when Save returns.
func (l *Log) Save(ref Ref, p batch.Progress) error {
	// Make sure that the log is still in place before a card is changed.
	if err := l.file.keepInPlace(); err != nil {
		return fmt.Errorf("the log: %w", err)
	}
	l.state.Rows[ref] = p
	return l.saveState()
}

func (l *Log) saveState() error {
	path := l.file.path + stateSuffix
	if len(l.state.Rows) == 0 {
		if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	}
	l.state.Format = stateFormat
	text, _ := json.Marshal(l.state) // numbers and strings cannot fail
	if len(text) >= int(maxState) {
		return fmt.Errorf("%s would grow past its limit of %v. Finish the half-written cards first", path, maxState)
	}
	return atomicfile.Write(path, append(text, '\n'), 0o600)
}
