package main

import (
	"regexp"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
)

func TestHelpGroupsTheCommandsByTask(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		help := d.mct("--help").Want(0).Stdout
		for _, pattern := range []string{
			`(?m)^Look at a card, without changing it:\n  backup .*\n  compare .*\n  info .*\n  read .*\n\n`,
			`(?m)^Additional Commands:\n  completion .*\n  help .*\n\n`, // only cobra's own are in no group
			`(?s)\nFlags:\n.*\nExit status:\n  0  done\n`,
		} {
			if !regexp.MustCompile(pattern).MatchString(help) {
				t.Errorf("nothing matches %s in:\n%s", pattern, help)
			}
		}
		d.mct("write --help").Want(0).Lacks("Exit status:")
	})
}

func TestManPageListsTheExitStatuses(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		d.mct("packaging man .").Want(0)
		if page := string(rig.ReadFile(t, "mct.1")); !strings.Contains(page, "wrong code, or the card is blocked") {
			t.Error(page)
		}
	})
}
