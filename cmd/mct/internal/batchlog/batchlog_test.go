package batchlog

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ifdmct/client"
	"ifdmct/client/batch"
	"ifdmct/internal/testing/rig"
)

func reopen(t *testing.T, l *Log, path string) *Log {
	t.Helper()
	if l != nil {
		_ = l.Close()
	}
	l, err := Open(path, false, func(warning string) { t.Errorf("it warns: %s", warning) })
	rig.Check(t, err)
	return l
}

// describe lists each card's Ref, stage and ID.
func describe(l *Log) string {
	refs, saved := l.Cards()
	var cards []string
	for i, p := range saved {
		cards = append(cards, fmt.Sprint(refs[i], ":", p.Stage, ":", p.Card.ID))
	}
	return strings.Join(cards, " ")
}

func done(ref Ref, id string) Entry {
	return Entry{Result: Done, ID: id, Card: "24c02", Key: "k" + string(ref), Ref: ref, Record: &batch.Record{ID: id, Key: "k" + string(ref), Ranges: []client.Span{{Length: 1}}}}
}

func TestProgressOutlivesARestart(t *testing.T) {
	path := filepath.Join(t.TempDir(), "log.csv")
	l := reopen(t, nil, path)
	bound := func(id string) batch.Progress { return batch.Progress{Stage: batch.Bound, Card: &batch.Record{ID: id}} }
	rig.Check(t, errors.Join(
		l.Save("a", bound("1")), l.Save("b", bound("2")), l.Add(done("a", `=LINK("x";1)`)),
		l.Add(done("c", "007")), l.Add(Entry{Result: Reopened, Ref: "c", ID: "007", Key: "kc"}),
		l.Add(done("d", "4")), l.Save("d", bound("4")),
	))
	if _, second := Open(path, false, nil); !strings.Contains(fmt.Sprint(second), "another batch") {
		t.Fatal(second)
	}
	l = reopen(t, l, path)
	if got := describe(l); got != `a:done:=LINK("x";1) b:bound:2 d:bound:4` || l.Card != "24c02" || !l.WasFreed(batch.Row{ID: "007"}) || l.WasFreed(batch.Row{}) {
		t.Error(got, l.Card)
	}
	if text := string(rig.ReadFile(t, path)); !strings.Contains(text, `,"'=LINK(""x"",1)",`) || !strings.Contains(text, ",'007,") || strings.Contains(text, `";`) {
		t.Error(text)
	}
}

func TestLineThatACrashHasCutIsPassedOver(t *testing.T) {
	path := filepath.Join(t.TempDir(), "log.csv")
	l := reopen(t, nil, path)
	rig.Check(t, errors.Join(l.Add(done("a", "1")), l.Add(done("b", "2"))))
	whole := rig.ReadFile(t, path)
	for end := bytes.LastIndexByte(whole[:len(whole)-1], '\n') + 1; end < len(whole)-1; end++ {
		rig.WriteFile(t, path, whole[:end])
		l = reopen(t, l, path)
		rig.Check(t, l.Add(done("c", "3")))
		if l = reopen(t, l, path); describe(l) != "a:done:1 c:done:3" {
			t.Fatalf("cut at %d: %s", end, describe(l))
		}
	}
}

func TestLogThatIsReplacedLosesNoEntry(t *testing.T) {
	for name, c := range map[string]struct {
		change func(path string, text []byte) error
		warns  string
	}{
		"deleted":  {change: func(path string, _ []byte) error { return os.Remove(path) }, warns: "has been put back"},
		"emptied":  {change: func(path string, _ []byte) error { return os.Truncate(path, 0) }, warns: "has been put back"},
		"replaced": {change: func(path string, _ []byte) error { return replace(path, []byte("a;b")) }, warns: "is now in"},
		"copied":   {change: replace},
	} {
		path, warning := filepath.Join(t.TempDir(), "log.csv"), ""
		l, err := Open(path, false, func(w string) { warning = w })
		rig.Check(t, err)
		rig.Check(t, l.Add(done("a", "1")))
		rig.Check(t, c.change(path, rig.ReadFile(t, path)))
		rig.Check(t, l.Add(done("b", "2")))
		_, second := Open(path, false, nil)
		if got := describe(reopen(t, l, path)); got != "a:done:1 b:done:2" || !strings.Contains(warning, c.warns) || (warning == "") != (c.warns == "") || second == nil {
			t.Errorf("%s: %s; %q; %v", name, got, warning, second)
		}
		if _, aside, kept := strings.Cut(warning, "is now in "); kept && string(rig.ReadFile(t, aside)) != "a;b" {
			t.Errorf("%s has lost its text", aside)
		}
	}
}

func replace(path string, text []byte) error {
	return errors.Join(os.WriteFile(path+".new", text, 0o600), os.Rename(path+".new", path))
}

// Released versions wrote the files in testdata, so every later release must be able to open them.
func TestReleasedLogsOpen(t *testing.T) {
	row := func(text string) batch.Row {
		return batch.Row{Content: []client.Segment{{Offset: 0x20, Data: []byte(text)}}}
	}
	for _, name := range []string{"format1.csv", "state2.csv"} {
		l, err := Open("testdata/"+name, true, nil)
		rig.Check(t, err)
		b := batch.Batch{Rows: []batch.Row{row("Ada\xFF\xFF"), row("Grace")}}
		_, saved := l.Cards()
		own := b.Resume(saved)
		if got := fmt.Sprint(b.Progress[0].Stage, " ", b.Progress[1].Stage, " ", saved[own[1]].Card.ID, " ", l.Card); got != "done started Grace sle4442" {
			t.Errorf("%s: %s", name, got)
		}
	}
}

func TestFileThatIsNoLogOrStateIsRefused(t *testing.T) {
	for endless, want := range map[string]string{"log.csv": "not an ordinary file", "log.csv.state": "the limit is 16 MiB"} {
		dir := t.TempDir()
		rig.Check(t, os.Symlink("/dev/zero", filepath.Join(dir, endless)))
		for _, readOnly := range []bool{true, false} {
			if _, err := Open(filepath.Join(dir, "log.csv"), readOnly, nil); !strings.Contains(fmt.Sprint(err), want) {
				t.Errorf("%s: %v", endless, err)
			}
		}
	}
	for state, want := range map[string]string{
		`{"format":3,"rows":[]}`: "its format is 3",
		`{"format":2,"rows":{"a":{"stage":"bound","card":{"ranges":[{"offset":-1,"length":1}]}}}}`:           "damaged",
		`{"format":2,"rows":{"a":{"stage":"bound","card":{"ranges":[{"offset":1,"length":1}],"write":{}}}}}`: "damaged",
	} {
		path := filepath.Join(t.TempDir(), "log.csv")
		rig.WriteFile(t, path+stateSuffix, []byte(state))
		if _, err := Open(path, true, nil); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: %v", state, err)
		}
	}
}

func TestOverlongLogIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "log.csv")
	rig.WriteFile(t, path, nil)
	rig.Check(t, os.Truncate(path, int64(maxLog)+1))
	for _, readOnly := range []bool{true, false} {
		if _, err := Open(path, readOnly, nil); !strings.Contains(fmt.Sprint(err), "the limit is 32 MiB") {
			t.Errorf("read only %t: %v", readOnly, err)
		}
	}
}

func TestLogOfTheLargestBatchOpens(t *testing.T) {
	const entries = 50_000
	path := filepath.Join(t.TempDir(), "log.csv")
	e := done("REF", "Maximilian Mustermann")
	e.Record.Locks, e.Record.NewCode = e.Record.Ranges, strings.Repeat("x", 42)
	l := reopen(t, nil, path)
	rig.Check(t, l.Add(e))
	text, line, _ := bytes.Cut(rig.ReadFile(t, path), []byte("\n"))
	text = append(slices.Clip(text), '\n')
	for i := range entries {
		text = append(text, bytes.Replace(line, []byte("REF"), fmt.Appendf(nil, "%012d", i), 1)...)
	}
	rig.WriteFile(t, path, text)
	if refs, _ := reopen(t, l, path).Cards(); len(refs) != entries {
		t.Errorf("it knows %d cards", len(refs))
	}
}

func TestSecretIsMadeOnceAndOnlyIfAsked(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new", "batch.key")
	none, err := Secret(path, false)
	made, madeErr := Secret(path, true)
	again, againErr := Secret(path, true)
	info, statErr := os.Stat(path)
	if err = errors.Join(err, madeErr, againErr, statErr); err != nil || none != nil || len(made) < 20 || !bytes.Equal(made, again) || info.Mode().Perm() != 0o600 {
		t.Errorf("%q, %q, %q, %v", none, made, again, err)
	}
	rig.WriteFile(t, path, []byte(`{"format":1,"secret":"as released"}`))
	if stored, err := Secret(path, true); string(stored) != "as released" {
		t.Errorf("%q, %v", stored, err)
	}
}

func FuzzOpen(f *testing.F) {
	for _, name := range []string{"testdata/format1.csv", "testdata/state2.csv"} {
		log, _ := os.ReadFile(name)
		state, _ := os.ReadFile(name + stateSuffix)
		f.Add(log, state)
	}
	path := filepath.Join(f.TempDir(), "log.csv")
	f.Fuzz(func(t *testing.T, log, state []byte) {
		rig.WriteFile(t, path, log)
		rig.WriteFile(t, path+stateSuffix, state)
		l, err := Open(path, true, nil)
		if err != nil {
			return
		}
		_, saved := l.Cards()
		b := batch.Batch{Rows: []batch.Row{{ID: "Ada", Content: []client.Segment{{Offset: 0x20, Data: []byte("Grace")}}, NewCode: []byte{1, 2, 3}}}}
		if own := b.Resume(saved); len(b.Former)+min(own[0]+1, 1) != len(saved) {
			t.Fatalf("of %d cards, %d are former, and the row has %d", len(saved), len(b.Former), own[0])
		}
	})
}
