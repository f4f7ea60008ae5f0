package journal

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"ifdmct/internal/atomicfile"
)

const (
	format = 1
	suffix = ".json"
	// maxFile limits the size of a record's file. It is more than the old and new content of the largest card need in
	// hex.
	maxFile = 2 << 20
)

// Save writes the record to a new file in folder, and sets its Path. The name is partly random, so two cards with the
// same content each get their own file.
func (r *Record) Save(folder string) error {
	r.Format = format
	r.Path = filepath.Join(folder, time.Now().Format("2006-01-02-150405-")+rand.Text()[:8]+suffix)
	text, err := json.Marshal(r)
	if err == nil {
		err = os.MkdirAll(folder, 0o700)
	}
	if err != nil {
		return err
	}
	return atomicfile.Write(r.Path, append(text, '\n'), 0o600)
}

// Load returns the records in a folder, which need not exist.
func Load(folder string) ([]Record, error) {
	entries, err := os.ReadDir(folder)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.ENOTDIR) {
		return nil, nil // Save would have failed in such a folder too, so it has no records
	}
	var records []Record
	for _, entry := range entries {
		if !strings.HasSuffix(entry.Name(), suffix) || !entry.Type().IsRegular() {
			continue
		}
		path := filepath.Join(folder, entry.Name())
		r, err := load(path)
		switch {
		case errors.Is(err, fs.ErrNotExist): // a job on another reader has just ended
		case err != nil:
			return nil, fmt.Errorf("%s cannot be read as the record of an unfinished job: %w. Move it out of that folder to go on", path, err)
		default:
			records = append(records, r)
		}
	}
	return records, err
}

func load(path string) (Record, error) {
	file, err := os.Open(path)
	if err != nil {
		return Record{}, err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, maxFile))
	if err != nil {
		return Record{}, err
	}
	r, err := parse(text)
	r.Path = path
	return r, err
}

func parse(text []byte) (r Record, err error) {
	err = json.Unmarshal(text, &r) // Unmarshal continues after a value of the wrong type, so Format is set even then
	offCard := func(run Run) bool { return run.Offset < 0 || len(run.Old) == 0 || run.Offset > r.Size-len(run.Old) }
	isBad := func(s Step) bool { return offCard(s.Run) || len(s.New) != len(s.Old) }
	switch {
	case r.Format > format:
		return r, fmt.Errorf("its format is %d, but this release reads only format %d", r.Format, format)
	case err != nil:
		return r, err
	case r.Format != format || r.Size <= 0 || len(r.Steps) == 0 || slices.ContainsFunc(r.Steps, isBad) || slices.ContainsFunc(r.Unchanged, offCard):
		return r, errors.New("it is incomplete")
	}
	return r, nil
}
