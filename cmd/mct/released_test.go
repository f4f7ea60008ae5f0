package main

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

var recordFlags = flag.Bool("record", false, "add today's commands and flags to testdata/released-flags.txt")

// surface lists each command and each of its flags, with the short form, type and default.
func surface(c *cobra.Command) []string {
	if c.Hidden {
		return nil
	}
	lines := []string{c.CommandPath()}
	c.Flags().VisitAll(func(f *pflag.Flag) {
		lines = append(lines, fmt.Sprintf("%s --%s short=%q %s default=%q", c.CommandPath(), f.Name, f.Shorthand, f.Value.Type(), f.DefValue))
	})
	for _, sub := range c.Commands() {
		lines = append(lines, surface(sub)...)
	}
	return lines
}

func TestReleasedFlags(t *testing.T) {
	const path = "testdata/released-flags.txt"
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	released := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' })
	today := surface(newRoot(new(host)))
	for _, line := range released {
		if !slices.Contains(today, line) {
			t.Errorf("gone or changed: %s", line)
		}
	}
	if t.Failed() || slices.Equal(released, today) {
		return
	}
	if !*recordFlags {
		t.Fatal("new flags are promises too: run this test with -record")
	}
	if err := os.WriteFile(path, []byte(strings.Join(today, "\n")+"\n"), 0o644); err != nil {
		t.Fatal(err)
	}
}
