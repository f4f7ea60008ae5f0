package batchlog

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"ifdmct/internal/atomicfile"
	"ifdmct/internal/driver/bounded"
)

const (
	secretFormat = 1
	maxSecret    = 4 * bounded.KiB
)

type secretFile struct {
	Format int    `json:"format"`
	Secret string `json:"secret"`
}

// Secret returns the key that encrypts the codes in all of a user's logs. If there is no key at path, Secret makes one if create
// is set, and otherwise returns nil.
func Secret(path string, create bool) ([]byte, error) {
	text, err := bounded.ReadFile(path, maxSecret)
	switch {
	case errors.Is(err, fs.ErrNotExist) && create:
		if err := makeSecret(path); err != nil {
			return nil, err
		}
		return Secret(path, false)
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, err
	}
	var file secretFile
	if json.Unmarshal(text, &file) != nil || file.Format != secretFormat || file.Secret == "" {
		return nil, fmt.Errorf("%s is not a key file of format %d", path, secretFormat)
	}
	return []byte(file.Secret), nil
}

// makeSecret writes a new key file. It links the file into place instead of renaming it, since a link never replaces a file. So
// two batches that start at once end up with the same key.
func makeSecret(path string) error {
	text, _ := json.Marshal(secretFile{Format: secretFormat, Secret: rand.Text()}) // numbers and strings cannot fail
	fresh := path + "." + rand.Text()
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	if err := atomicfile.Write(fresh, append(text, '\n'), 0o600); err != nil {
		return err
	}
	err := os.Link(fresh, path)
	if errors.Is(err, fs.ErrExist) {
		err = nil
	}
	return errors.Join(err, os.Remove(fresh), atomicfile.SyncFolder(path))
}
