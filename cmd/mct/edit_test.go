package main

import (
	"bytes"
	"path/filepath"
	"testing"

	tea "charm.land/bubbletea/v2"

	"ifdmct/internal/testing/rig"
)

func TestEditorWritesNothingForANameAndEnter(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		peek := d.loadBlank("sle4432")
		d.edit("", func(u *editorUser) {
			u.press("Andrew\rqy", "changed")
			u.press("^S\r", "Ctrl-Y goes ahead")
			u.press("^C^Q^Y")
		}).Want(0, "Not written")
		if files, _ := filepath.Glob("*"); peek().Writes != 0 || files != nil {
			t.Errorf("%d writes, and the files %v", peek().Writes, files)
		}
	})
}

func TestEditorsReviewWarnsOfDamage(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		peek := d.loadBlank("sle4432")
		d.mct("app add F041424301 --text Hello").Want(0)
		content := bytes.Index(peek().Memory, []byte("Hello"))
		d.edit("", func(u *editorUser) {
			u.typeAt(content, "4A")
			if u.press("^S", "Review"); u.sees("WARNING") {
				t.Errorf("a change of the content is called damage:\n%s", u.screen())
			}
			u.press("^C")
			u.typeAt(content-2, "FFFF")
			u.press("^S", "WARNING: this write damages application F041424301.")
			u.press("^Y", "has damaged application F041424301")
			u.press("^Q")
		}).Want(0)
	})
}

func TestEditorSavesWhatWriteTakes(t *testing.T) {
	on(t, "acr39", func(t *testing.T, d *desk) {
		for _, name := range []string{"edits.hex", "my edits.bin", "-n"} {
			card := rig.Card(t, "24c1024")
			peek := d.load(card)
			want := peek().Memory
			rig.WriteFile(t, "taken", []byte("mine"))
			o := d.edit("--type 24c1024 --reader acr39", func(u *editorUser) {
				u.typeAt(0x40, "01")
				u.typeAt(0xFFFF, "0203")
				u.typeAt(0x1FFFE, "04")
				u.press("^Otaken\r", "taken already exists")
				u.press("no/folder\r", "Not saved")
				u.press(name+"\r", "Saved. `mct write", "--reader acr39 --type 24c1024")
				u.press("^Q")
			}).Want(0, "Not written: 4 bytes")
			rig.WantBytes(t, "the file that was there", rig.ReadFile(t, "taken"), []byte("mine"))
			d.load(card)
			d.runCommandsIn(o.Stdout)
			want[0x40], want[0xFFFF], want[0x10000], want[0x1FFFE] = 1, 2, 3, 4
			rig.WantBytes(t, name, peek().Memory, want)
		}
	})
}

func TestEditorSavesTheEditsWhenItCannotAsk(t *testing.T) {
	for name, c := range map[string]struct {
		end    func(*editorUser)
		status int
	}{
		"a signal": {status: 130, end: func(u *editorUser) {
			u.signals.interrupt()
			<-u.signalled
		}},
		"a signal as the write starts": {status: 130, end: func(u *editorUser) {
			u.press("^S")
			u.model.Update(withCtrl('Y'))
			u.signals.interrupt()
			<-u.signalled
		}},
		"a small window": {end: func(u *editorUser) {
			u.send(tea.WindowSizeMsg{Width: 40, Height: 24})
			u.press("", "Ctrl-Q quits, and saves any edits")
			u.press("^Q")
		}},
	} {
		t.Run(name, func(t *testing.T) {
			atDesk(t, rig.Reader(t, "omnikey3121"), func(t *testing.T, d *desk) {
				peek := d.loadBlank("sle4432")
				rig.WriteFile(t, "mct-edits.hex", []byte("older"))
				o := d.edit("", func(u *editorUser) {
					u.press("CAFE")
					c.end(u)
				}).Want(c.status).Prints("Not written: 2 bytes", "mct-edits-2.hex")
				rig.WantBytes(t, "the older file", rig.ReadFile(t, "mct-edits.hex"), []byte("older"))
				rig.WantBytes(t, "on leaving", peek().Memory[0x20:0x22], rig.Hex("FF FF"))
				d.runCommandsIn(o.Stdout)
				rig.WantBytes(t, "written", peek().Memory[0x20:0x22], rig.Hex("CA FE"))
			})
		})
	}
}

func TestEditorsAdviceOnTheHeaderWorks(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		peek := d.loadBlank("sle4432")
		d.edit("", func(u *editorUser) {
			u.press("^G3\r9", "--allow-header lets you edit it")
			u.press("^Q")
		}).Want(0)
		d.runCommandsIn(d.edit("--allow-header", func(u *editorUser) { u.press("^G3\r92^Q^O\r") }).Want(0).Stdout)
		rig.WantBytes(t, "by the saved file", peek().Memory[:4], rig.Hex("A2 13 10 92"))
		d.edit("--allow-header", func(u *editorUser) {
			u.typeAt(3, "91")
			u.write("Written and read back: 1 byte")
			u.press("^Q")
		}).Want(0)
		rig.WantBytes(t, "by the editor", peek().Memory[:4], rig.Hex("A2 13 10 91"))
	})
}

func TestEditorsAdviceOnTheCodeWorks(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		d.env["MCT_CODE"], d.env["MCT_NEW_CODE"] = "FFFF", "1234"
		peek := d.loadBlank("sle4428")
		var said string
		d.edit("", func(u *editorUser) {
			u.typeAt(0x3FE, "1")
			said = u.screen()
			u.press("^Q")
		}).Want(0)
		d.runCommandsIn(said)
		rig.WantBytes(t, "the code", peek().Memory[0x3FE:], rig.Hex("12 34"))
	})
}

func TestEditorsAdviceWithoutATerminalWorks(t *testing.T) {
	on(t, "omnikey3121", func(_ *testing.T, d *desk) {
		d.load(rig.FilledCard(d.t, "sle4432", 1))
		d.runCommandsIn(d.mct("edit").Want(2, "needs a terminal").Stderr)
	})
}
