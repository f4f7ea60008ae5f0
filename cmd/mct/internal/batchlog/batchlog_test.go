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

func TestEndlessLogOrStateIsRefused(t *testing.T) {
	for endless, want := range map[string]string{"log.csv": "the limit is 16 MiB", "log.csv.state": "the limit is 2 MiB"} {
		dir := t.TempDir()
		if err := os.Symlink("/dev/zero", filepath.Join(dir, endless)); err != nil {
			t.Fatal(err)
		}
		for _, readOnly := range []bool{true, false} {
			if _, err := Open(filepath.Join(dir, "log.csv"), readOnly); !strings.Contains(fmt.Sprint(err), want) {
				t.Errorf("%s: %v", endless, err)
			}
		}
	}
}

func TestLogOfTheLargestBatchOpens(t *testing.T) {
	const entries = 100_000
	text := []byte(strings.Join(heading, ",") + "\n")
	for i := range entries {
		text = fmt.Appendf(text, "2026-12-20T10:00:00+01:00,%d,done,Maximilian Mustermann,sle4442,it was finished after a pull,k%016x,1\n", i, i)
	}
	path := filepath.Join(t.TempDir(), "log.csv")
	if err := os.WriteFile(path, text, 0o600); err != nil {
		t.Fatal(err)
	}
	if known := reopen(t, nil, path).Known(); known != entries {
		t.Errorf("it knows %d rows", known)
	}
}
