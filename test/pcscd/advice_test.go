//go:build pcscd

package pcscd

import (
	"regexp"
	"testing"

	"ifdmct/internal/testing/rig"
)

func TestAdviceOfTheVirtualBenchWorks(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	rig.WriteFile(t, "card.txt", []byte("ATR 3B 80 01 81\n"))
	for _, c := range []struct{ wrong, advice, right, shows string }{
		{wrong: "-c script", advice: "--card script:card.txt", right: "--card script:card.txt", shows: "3B 80 01 81"},
		{wrong: "--atr 3B00", advice: "--atr needs --card t0 or t1", right: "--atr 3B00 --card t0", shows: "3B 00"},
		{wrong: "-c 24c02 --code 01", advice: "takes no --code or --tries", right: "-c 24c02", shows: "I2C"},
		{wrong: "--tries 4", advice: "from 0 to 3", right: "--tries 0", shows: "Tries left:         0"},
		{wrong: "-c none --tries 2", advice: "need a card", right: "-c sle4442 --tries 2", shows: "Tries left:         2"},
		{wrong: "--code 01", advice: "such as A1A1A1", right: "--code A1A1A1", shows: "Tries left:         3"},
		{wrong: "--card sle4428 -r acr39 -r ftdi -c none", advice: "put --card after the --reader", right: "-r acr39 --card sle4428 -r ftdi -c none", shows: "sle4428"},
	} {
		rig.Sh(t, "mct virtual %s -- mct info", c.wrong).Want(125, c.advice)
		rig.Sh(t, "mct virtual %s -- mct info", c.right).Want(0, c.shows)
	}
	rig.Sh(t, "mct slot status").Want(3, "only within the command that `mct virtual` runs")
	rig.Sh(t, "mct virtual -c vpcd:x -- true").Want(125, "write vpcd, or vpcd:PORT")
	onBench(t, "-c vpcd:0 --wait 0", "mct slot status").Want(0, "Port:")
	onBench(t, "", "mct slot tear || mct slot tear --after 3; mct slot status | grep gives; mct slot status --json").
		Want(0, "--json gives them", `"tear_after": 3`, "A2131091").Warns("as in --after 3")
}

func TestAdviceOnChoosingAReaderWorks(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	onBench(t, "-r acr39 -r ftdi -c sle4428", "mct info || mct info --reader ftdi; mct slot status || mct slot status --reader 3 || mct slot status --reader 1").
		Want(0, "sle4428, 3-wire", "Card:               sle4442").Warns("Choose one with --reader", "Give --reader the number of one", "Give --reader its number")
}

func TestMissingReaderLeadsToAVirtualOne(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	onBench(t, "", "mct slot unplug; mct info || mct readers; mct doctor || mct virtual -- mct info").
		Want(0, "or run `mct doctor`", "To try mct without one: `mct virtual -- mct info`", "sle4442").Warns("or run `mct doctor`")
}

func TestLineThatImitatesAReaderGivesTheSameLine(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	for _, flags := range []string{"--doubt omnikey-flat-replies", "-r acr39 -c t0"} {
		rig.Sh(t, "mct virtual %s -- mct selftest", flags).Want(0)
		line := regexp.MustCompile(`To imitate this reader: (.*)`).FindSubmatch(rig.ReadFile(t, "mct-selftest.txt"))[1]
		rig.Sh(t, "rm mct-selftest.txt; %s >/dev/null; cat mct-selftest.txt", line).Want(0, string(line))
	}
}

func TestRawBytesGoToAFileOrAPipe(t *testing.T) {
	if handedOff(t, rig.Python) {
		return
	}
	peek := withCard(t, "omnikey3121", rig.FilledCard(t, "sle4442", 1))
	onTerminal(t, "mct read -f raw || { read _; mct read -f raw -o file; mct read -f raw | cat >piped; }", "Use -o FILE or a pipe", "")
	for _, name := range []string{"file", "piped"} {
		rig.WantBytes(t, name, rig.ReadFile(t, name), peek().Memory)
	}
}
