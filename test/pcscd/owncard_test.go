//go:build pcscd

package pcscd

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
)

// withVicc is the start of a shell script. It runs vsmartcard's ISO 7816-4 card, and waits for it. It works around two
// faults of Debian's package, which has its modules one folder too deep, and imports pycryptodome by its old name.
const withVicc = `ln -sfn "$(/usr/bin/python3 -c 'import Cryptodome; print(Cryptodome.__path__[0])')" "${PCSCLITE_CSOCK_NAME%%/*}/Crypto"
	export PYTHONPATH=${PCSCLITE_CSOCK_NAME%%/*}:/usr/lib/python3/site-packages/virtualsmartcard
	/usr/bin/python3 -B /usr/bin/vicc --type iso7816 --hostname 127.0.0.1 --port $(mct slot status | sed -n 's/^Port: *//p') >/dev/null 2>&1 &
	mct slot insert --wait 60
	`

func TestOpenSCTalksToVicc(t *testing.T) {
	if handedOff(t, "/usr/bin/vicc", "opensc-tool", "python:Cryptodome") {
		return
	}
	inTempDir(t)
	together(t, []string{"-r gempc-twin", "-r omnikey3121", "-r acr38-legacy", "-r gempc-twin --atr 3B00", "-r oz776 --atr 3B00"}, func(t *testing.T, flags string) {
		// The last command is longer than the card's IFSC of 32, so on T=1 it is sent as a chain.
		onBench(t, flags+" --card vpcd:0 --wait 0", withVicc+`
			says() { want=$1; shift; opensc-tool -c default "$@" 2>&1 | tail -n 2 | grep "$want"; }
			opensc-tool --atr
			says '^\([0-9A-F][0-9A-F] \)\{8\}' -s 0084000008
			says 'SW1=0x90' -s 002000000431323334
			says 'SW1=0x90' -s 00A4000C023F00 -s 00E0000009620782010183021234
			says 'SW1=0x90' -s 00A4000C021234
			says 'SW2=0x82' -s 00A4000C021235
			says 'SW2=0x82' -s 00A4040CC8%X
			kill $!; until mct slot status | grep 'out of the slot'; do sleep 0.1; done
			mct info 2>&1 | grep 'no card'`, rig.Random(1, 200)).
			Want(0, map[bool]string{false: "3b:95:13:81:01:80:73:ff:01:00:0b", true: "3b:00"}[strings.Contains(flags, "--atr")])
	})
}

// cardProgram is a card that sleeps for P1 seconds and then echoes the command's data. It exits when it gets the instruction DE.
const cardProgram = `
import json, socket, subprocess, sys, time
port = json.loads(subprocess.check_output(["mct", "slot", "status", "--json"]))["port"]
stream = socket.create_connection(("127.0.0.1", port)).makefile("rwb")
while size := stream.read(2):
    message = stream.read(int.from_bytes(size, "big"))
    if message == b"\x04":
        answer = bytes.fromhex(sys.argv[1])
    elif len(message) == 1:
        continue
    elif message[1] == 0xDE:
        break
    else:
        time.sleep(message[2])
        answer = message[5:5 + message[4]] + b"\x90\x00"
    stream.write(len(answer).to_bytes(2, "big") + answer)
    stream.flush()
`

func TestCardProgramThatIsSlowOrDies(t *testing.T) {
	if handedOff(t, "scriptor", rig.Python) {
		return
	}
	inTempDir(t)
	rig.WriteFile(t, "card.py", []byte(cardProgram))
	together(t, []string{"gempc-twin", "omnikey3121", "acr39", "au9540", "scr3310"}, func(t *testing.T, reader string) {
		onBench(t, "-r "+reader+" -c vpcd:0 --wait 0", `for _ in 1 2; do
			/usr/bin/python3 card.py 3B800181 & mct slot insert --wait 60
			echo 80 EE 06 00 02 CA FE 00 | scriptor | grep '< CA FE 90 00'
			mct slot remove; mct slot insert
			if echo 80 DE 00 00 | scriptor; then exit 1; fi
			wait; until mct slot status | grep 'out of the slot'; do sleep 0.1; done
		done`).Want(0)
	})
	onBench(t, "-c vpcd:0 --wait 0.1", "mct info").Want(3, "no card program has connected to 127.0.0.1:", "no card in")
	onBench(t, "", "mct slot insert -c vpcd:0 --wait 0.1").Want(3, "no card program has connected")
	onBench(t, "-c vpcd:0 --wait 0", `mct virtual -c vpcd:$(mct slot status | sed -n 's/^Port: *//p') -- true`).Want(125, "in use", "vpcd:0")
	rig.Sh(t, "mct virtual -c vpcd:example.org:1 -- true").Want(125, "127.0.0.1")
	rig.Sh(t, "mct virtual -r ftdi -c vpcd:0 -- true").Want(125, "no processor cards")
}

// countingProgram is a T=0 card that answers each command with the number of commands so far. It
// writes each answer's length and body separately.
const countingProgram = `
import json, socket, subprocess
port = json.loads(subprocess.check_output(["mct", "slot", "status", "--json"]))["port"]
stream, count = socket.create_connection(("127.0.0.1", port)).makefile("rwb", 0), 0
while size := stream.read(2):
    message = stream.read(int.from_bytes(size, "big"))
    if message == b"\x04":
        stream.write(bytes.fromhex("0002 3B00"))
    elif len(message) > 1:
        count += 1
        stream.write(bytes.fromhex("0004"))
        stream.write(bytes([0xAA, count, 0x90, 0x00]))
`

// The oz776 passes single characters, so only the instruction tells the card whether data follows a header.
func TestInstructionsThatFetchDataCanBeNamed(t *testing.T) {
	if handedOff(t, "scriptor", rig.Python) {
		return
	}
	inTempDir(t)
	rig.WriteFile(t, "card.py", []byte(countingProgram))
	rig.WriteFile(t, "commands", []byte("80 56 00 00 00\n80 56 00 00 02\nA0 F2 00 00 02\n00 B0 00 00 02\n80 58 00 00 01 07\n"))
	const start = "/usr/bin/python3 card.py & mct slot insert --wait 60; scriptor commands"
	answers := []string{"< 6C 02", "< AA 01 90 00", "< AA 02 90 00", "< AA 03 90 00", "< 61 02"}
	onBench(t, "-r oz776 -c vpcd:0 --wait 0 --fetch-ins 56,F2", start).Want(0, answers...)
	onBench(t, "-r oz776 -c vpcd:0 --wait 0", "mct slot insert --fetch-ins 56 --fetch-ins 0xf2 --wait 0 || true; "+start).Want(0, answers...)
	onBench(t, "-r gempc-twin -c vpcd:0 --wait 0", start).Want(0, answers...)
	rig.Sh(t, "mct virtual -r oz776 --fetch-ins 56 -- true").Want(125, "needs --card vpcd")
	rig.Sh(t, "mct virtual -r oz776 -c vpcd:0 --fetch-ins 8056 -- true").Want(125, "as in --fetch-ins 56,F2")
}

func TestCardProgramKeepsItsFlaws(t *testing.T) {
	if handedOff(t, rig.Python) {
		return
	}
	inTempDir(t)
	rig.WriteFile(t, "card.py", []byte(countingProgram))
	onBench(t, "-c vpcd:0 --wait 0 --flaw mute-resets=1000", "/usr/bin/python3 card.py & mct slot insert --wait 60; mct info").Want(3, "does not answer")
}

// lateProgram is a card that connects as soon as it can, and then sleeps as jCardSim does. Its
// arguments are the port and the seconds to sleep.
const lateProgram = `
import socket, sys, time
while (connection := socket.socket()).connect_ex(("127.0.0.1", int(sys.argv[1]))):
    time.sleep(0.01)
open("connected" + sys.argv[1], "w").close()
time.sleep(float(sys.argv[2]))
stream = connection.makefile("rwb")
while size := stream.read(2):
    if stream.read(int.from_bytes(size, "big")) == b"\x04":
        stream.write(bytes.fromhex("0004 3B800181"))
        stream.flush()
`

func TestCardProgramMayBeSlowToGiveItsFirstAnswer(t *testing.T) {
	if handedOff(t, rig.Python) {
		return
	}
	inTempDir(t)
	rig.WriteFile(t, "late.py", []byte(lateProgram))
	const start = `port=$(mct slot status | sed -n 's/^Port: *//p')
		late() { rm -f connected$port; /usr/bin/python3 late.py $port $1 >/dev/null 2>&1 & until [ -e connected$port ]; do sleep 0.01; done; }
		`
	// Each program sleeps for longer than the 3 s that a later ATR may take.
	cases := map[string]func(*testing.T){
		"started before the bench": func(t *testing.T) {
			// The program starts first, so it needs a fixed port. This port lies below the range that the kernel hands out.
			rig.Sh(t, "timeout 60 /usr/bin/python3 late.py 25963 4 & mct virtual -c vpcd:25963 --wait 60 -- mct info").Want(0, "3B 80 01 81").Lacks("mct: ")
		},
		"too short a wait": func(t *testing.T) {
			onBench(t, "-c vpcd:0 --wait 0", start+"late 6; mct slot insert --wait 0.1 || mct slot status; mct slot insert --wait 60; mct info").
				Want(0, "out of the slot", "3B 80 01 81").Warns("has not answered within 100ms", "a longer --wait")
		},
		"behind one that never answers": func(t *testing.T) {
			onBench(t, "-c vpcd:0 --wait 0", start+"late 600; silent=$!; late 4; mct slot insert --wait 60; mct info; kill $silent").Want(0, "3B 80 01 81")
		},
	}
	together(t, slices.Collect(maps.Keys(cases)), func(t *testing.T, name string) { cases[name](t) })
}

func TestScriptedCardBehindEveryReader(t *testing.T) {
	if handedOff(t, "scriptor") {
		return
	}
	inTempDir(t)
	rig.WriteFile(t, "card.txt", []byte("ATR 3B 00\n00 A4 04 00 02 A0 01 -> 6F 00 90 00\n80 10 ?? 00 02 -> CA FE 90 00\n80 12 * -> 6A 88\n"))
	rig.WriteFile(t, "commands", []byte("00 A4 04 00 02 A0 01 00\n00 C0 00 00 02\n80 10 07 00 02\n80 12 00 00 01 01\n80 14 00 00\n"))
	together(t, rig.ProcessorReaders(), func(t *testing.T, reader string) {
		onBench(t, "-r "+reader+" -c script:card.txt", "scriptor commands").Want(0, "T=0", "< 61 02", "< 6F 00 90 00", "< CA FE 90 00", "< 6A 88", "< 6D 00")
		onBench(t, "-r "+reader+" -c none", "mkdir -p sub; cd sub; mct slot insert -c script:../card.txt --atr 3B800181; scriptor ../commands").
			Want(0, "T=1", "< 6F 00 90 00", "< CA FE 90 00", "< 6A 88")
	})
	rig.WriteFile(t, "bad.txt", []byte("ATR 3B 00\n\n00 A4 04 00 -> 90\n"))
	rig.Sh(t, "mct virtual -c script:bad.txt -- true").Want(125, "bad.txt: line 3", "status word")
	onBench(t, "", "mct slot insert -c script:bad.txt || mct info").Want(0, "sle4442")
}
