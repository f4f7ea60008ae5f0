package rig

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"ifdmct/internal/driver/catalog"
)

// consoleBlock finds the listings of a Markdown page that show commands with their output.
var consoleBlock = regexp.MustCompile("(?s)```console\n(.*?)```")

// followPage runs every command in the console listings of a Markdown page, in order and in the current folder.
// Each must print exactly what the page shows below it. A command must fail if, and only if, the page shows an error of mct.
func (s Slot) followPage(t *testing.T, path string, ignored []*regexp.Regexp) {
	t.Helper()
	var steps []string
	for _, block := range consoleBlock.FindAllSubmatch(ReadFile(t, path), -1) {
		steps = append(steps, strings.Split("\n"+string(block[1]), "\n$ ")[1:]...)
	}
	if len(steps) == 0 {
		t.Fatalf("%s shows no command", path)
	}
	// The page shows the name that pcscd gives the first real reader of this model.
	realName := catalog.Find(catalog.ID{Vendor: s.Reader.Model.Vendor, Product: s.Reader.Model.Product}).Name + " 00 00"
	for _, step := range steps {
		command, want, _ := strings.Cut(strings.TrimSpace(step), "\n")
		outcome := Execute(t, exec.Command("sh", "-c", "exec 2>&1; "+command))
		got := strings.ReplaceAll(strings.TrimSpace(outcome.Stdout), s.Name, realName)
		for _, pattern := range ignored {
			got = pattern.ReplaceAllString(got, "")
		}
		if failed, shouldFail := outcome.Status != 0, strings.HasPrefix(want, "mct: "); got != want || failed != shouldFail {
			t.Errorf("`%s` ended with status %d, and printed:\n%s\nbut %s shows:\n%s", command, outcome.Status, got, filepath.Base(path), want)
		}
	}
}

// FollowFirstCardPage follows first-card.md in the given folder of the manual, with a blank SLE4442 in the slot.
// The page promises that the card ends as it began, so the chip must show that too.
// Output that matches a pattern in ignored is about something else on this machine, and is not compared.
func (s Slot) FollowFirstCardPage(t *testing.T, docs string, ignored ...*regexp.Regexp) {
	t.Helper()
	card := Card(t, "sle4442")
	s.Load(t, card)
	before := Peek(s.Reader, card)
	t.Chdir(t.TempDir())
	s.followPage(t, filepath.Join(docs, "first-card.md"), ignored)
	after := Peek(s.Reader, card)
	WantBytes(t, "the memory at the end", after.Memory, before.Memory)
	WantBytes(t, "the error counter and code at the end", after.Security, before.Security)
	if after.Writes == 0 {
		t.Error("nothing was written to the card")
	}
}
