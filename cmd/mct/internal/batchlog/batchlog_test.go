package batchlog

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ifdmct/client"
	"ifdmct/client/batch"
)

func reopen(t *testing.T, l *Log, path string) *Log {
	t.Helper()
	if l != nil {
		_ = l.Close()
	}
	l, err := Open(path, false)
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func TestProgressOutlivesARestart(t *testing.T) {
	path := filepath.Join(t.TempDir(), "log.csv")
	l := reopen(t, nil, path)
	bound := batch.Progress{Stage: batch.Bound, Address: 8}
	err := errors.Join(l.Save("ka", bound), l.Save("kb", bound), l.Add(Entry{Result: Done, Key: "ka", Card: "24c02", ID: `=HYPERLINK("x")`}),
		l.Add(Entry{Result: Done, Key: "kc", Card: "24c02", ID: "007"}), l.Add(Entry{Result: Reopened, Key: "kc"}))
	if _, second := Open(path, false); err != nil || !strings.Contains(fmt.Sprint(second), "another batch") {
		t.Fatal(err, second)
	}
	_, _ = l.file.WriteString("2026-12-20T10:00:00Z,4,done,cut")
	l = reopen(t, l, path)
	_ = l.Add(Entry{Result: Done, Key: "kd", Card: "24c02"})
	l = reopen(t, l, path)
	if got := fmt.Sprint(l.Progress("ka"), l.Progress("kb"), l.Progress("kc"), l.Progress("kd"), l.Card); got != "{done 0 0} {bound 8 0} { 0 0} {done 0 0}24c02" {
		t.Error(got)
	}
	if text, _ := os.ReadFile(path); !strings.Contains(string(text), `,"'=HYPERLINK(""x"")",`) || !strings.Contains(string(text), ",'007,") {
		t.Errorf("%s", text)
	}
}

// The files in testdata are of format 1, and must open in every later release.
func TestReleasedLogOpens(t *testing.T) {
	l, err := Open("testdata/format1.csv", true)
	if err != nil {
		t.Fatal(err)
	}
	key := func(text string) string {
		return Key(batch.Row{Content: []client.Segment{{Offset: 0x20, Data: []byte(text)}}})
	}
	if got := fmt.Sprint(l.Progress(key("Ada\xFF\xFF")).Stage, " ", l.Progress(key("Grace")).Stage, " ", l.Card); got != "done started sle4442" {
		t.Error(got)
	}
}
