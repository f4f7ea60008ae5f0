package editor

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	tea "charm.land/bubbletea/v2"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/hexfile"
)

// SavedEdits describes a file that holds the edits as Intel HEX, a format that records addresses. The zero value means that there is
// no file.
type SavedEdits struct {
	Path    string
	Command string // the command line that writes the file to the card

	content []byte
}

func (m *model) encodeEdits() []byte {
	var content hexfile.Content
	for _, edit := range m.edits() {
		content = append(content, hexfile.Segment{Address: edit.Offset, Data: edit.Data})
	}
	return hexfile.EncodeIntelSegments(content)
}

func (m *model) isSaved() bool { return bytes.Equal(m.saved.content, m.encodeEdits()) }

func (m *model) hasUnsavedEdits() bool { return len(m.edits()) > 0 && !m.isSaved() }

// freeName returns a path in folder at which no file exists yet.
func freeName(folder string) string {
	path := filepath.Join(folder, "mct-edits.hex")
	for n := 2; ; n++ {
		if _, err := os.Lstat(path); err != nil {
			return path
		}
		path = filepath.Join(folder, fmt.Sprintf("mct-edits-%d.hex", n))
	}
}

// save writes the edits to a new file. It fails if the file exists.
func (m *model) save(path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	content := m.encodeEdits()
	_, err = file.Write(content)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	m.saved = SavedEdits{Path: path, Command: m.writeCommand(path), content: content}
	return nil
}

// rescue saves the edits when the user cannot be asked where.
func (m *model) rescue() error {
	if m.save(freeName(".")) == nil {
		return nil
	}
	if err := m.save(freeName(os.TempDir())); err != nil {
		return fmt.Errorf("the edits could not be saved: %w. In Intel HEX, they are:\n%s", err, bytes.TrimSpace(m.encodeEdits()))
	}
	return nil
}

func (m *model) takeFileName() tea.Cmd {
	path := cmp.Or(strings.TrimSpace(m.input), freeName("."))
	switch err := m.save(path); {
	case errors.Is(err, fs.ErrExist):
		m.input, m.message = "", path+" already exists. Type another name."
	case err != nil:
		m.input, m.message = "", fmt.Sprintf("Not saved: %v.", err)
	case m.mode == askingFileToQuit:
		return m.quit(keepingEdits)
	default:
		m.backToEditing(fmt.Sprintf("Saved. `%s` writes these edits to the card.", m.saved.Command))
	}
	return nil
}

var plainWord = regexp.MustCompile(`^[\w./-]+$`)

func (m *model) writeCommand(path string) string {
	if strings.HasPrefix(path, "-") {
		path = "./" + path
	}
	words := append([]string{"mct", "write", path}, m.CardFlags...)
	if filepath.Ext(path) != ".hex" { // `mct write` might infer another format from another extension
		words = append(words, "--format", "ihex")
	}
	if slices.ContainsFunc(m.edits(), func(edit client.Segment) bool { return m.Kinds[edit.Offset]&Header != 0 }) {
		words = append(words, "--allow-header")
	}
	for i, word := range words {
		if !plainWord.MatchString(word) {
			words[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(words, " ")
}
