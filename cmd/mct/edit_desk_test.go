package main

import (
	"bytes"
	"context"
	"fmt"
	"regexp"
	"strings"

	tea "charm.land/bubbletea/v2"
	"github.com/charmbracelet/x/ansi"

	"ifdmct/cmd/mct/internal/editor"
	"ifdmct/internal/testing/rig"
)

// editorUser presses keys in an editor that runs without a terminal, and looks at its screen.
type editorUser struct {
	*desk
	model     tea.Model
	signalled <-chan struct{}
	hasQuit   bool
}

// edit runs `mct edit` with some flags, and calls use to operate it. use must end the editor before it returns.
func (d *desk) edit(flags string, use func(*editorUser)) rig.Outcome {
	d.t.Helper()
	var stdout, stderr bytes.Buffer
	h, words := d.prepare(flags, &stdout, &stderr)
	e, command := newEditedCard(h)
	rig.Check(d.t, command.ParseFlags(words))
	err := e.edit(func(ctx context.Context) editor.Screen {
		return func(m tea.Model) error {
			u := &editorUser{desk: d, model: m, signalled: ctx.Done()}
			u.send(tea.WindowSizeMsg{Width: 80, Height: 24})
			use(u)
			if !u.hasQuit && ctx.Err() == nil {
				d.t.Fatalf("the editor has not ended:\n%s", u.screen())
			}
			return nil
		}
	})
	o := rig.Outcome{T: d.t, Command: "mct edit " + flags, Stdout: stdout.String(), Stderr: stderr.String()}
	if err != nil {
		o.Status, o.Stderr = int(codeOf(err)), o.Stderr+err.Error()
	}
	return o
}

// send gives the editor a message, and returns when the editor has finished all the work that the message causes.
func (u *editorUser) send(message tea.Msg) {
	if _, quits := message.(tea.QuitMsg); quits {
		u.hasQuit = true
	} else if _, next := u.model.Update(message); next != nil {
		u.send(next())
	}
}

func withCtrl(letter byte) tea.Msg {
	return tea.KeyPressMsg{Code: rune(letter | ' '), Mod: tea.ModCtrl}
}

// press types text, in which ^S stands for Ctrl-S and so on. It then checks that each of parts is on the screen.
func (u *editorUser) press(text string, parts ...string) {
	u.t.Helper()
	for i := 0; i < len(text); i++ {
		switch c := text[i]; c {
		case '^':
			i++
			u.send(withCtrl(text[i]))
		case '\r', '\t':
			u.send(tea.KeyPressMsg{Code: rune(c)})
		default:
			u.send(tea.KeyPressMsg{Code: rune(c), Text: string(c)})
		}
	}
	for _, part := range parts {
		if !u.sees(part) {
			u.t.Fatalf("no %q on the screen after %q:\n%s", part, text, u.screen())
		}
	}
}

func (u *editorUser) screen() string { return ansi.Strip(u.model.View().Content) }

// sees reports whether part is on the screen, wherever the lines are wrapped.
func (u *editorUser) sees(part string) bool {
	blanks := strings.NewReplacer(" ", "", "\n", "")
	return strings.Contains(blanks.Replace(u.screen()), blanks.Replace(part))
}

// write reviews and writes the edits, answering any question or prompt. It then checks that each of parts is on the screen.
func (u *editorUser) write(parts ...string) {
	u.t.Helper()
	u.press("^S", "Review")
	u.press("^Y")
	if u.sees("type yes") {
		u.press("yes^Y")
	}
	if u.sees("Type the code") {
		u.press(u.env["MCT_CODE"] + "^Y")
	}
	u.press("", parts...)
}

func (u *editorUser) typeAt(address int, hex string) { u.press(fmt.Sprintf("^G%X\r%s", address, hex)) }

var quotedCommand = regexp.MustCompile("`mct ([^`]*)`")

// runCommandsIn runs the commands that a message names. There must be one, and each must succeed.
func (d *desk) runCommandsIn(message string) {
	d.t.Helper()
	commands := quotedCommand.FindAllStringSubmatch(message, -1)
	if commands == nil {
		d.t.Fatalf("no command in %q", message)
	}
	for _, command := range commands {
		d.mct("%s", command[1]).Want(0)
	}
}
