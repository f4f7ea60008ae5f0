package driver

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"ifdmct/ifdhandler"
	"ifdmct/internal/testing/rig"
	"ifdmct/protocols/sections"
)

var recordAnswers = flag.Bool("record", false, "fill in the answers that testdata/released lacks")

// releasedLine is a line of a transcript. Most lines have the form "command -> answer | reader: its own answer # remark", where the
// parts from | and from # are optional. The other lines are "card NAME [filled]", "reset", and "readers NAME...". The last of those
// limits a transcript to the named readers.
type releasedLine struct {
	command string
	answers map[string]string // by reader; "" for all others
}

func parseReleased(text string) releasedLine {
	text, _, _ = strings.Cut(text, "#")
	command, answers, _ := strings.Cut(text, "->")
	line := releasedLine{command: strings.TrimSpace(command), answers: map[string]string{}}
	for field := range strings.SplitSeq(answers, "|") {
		reader, answer, named := strings.Cut(field, ":")
		if !named {
			reader, answer = "", field
		}
		line.answers[strings.TrimSpace(reader)] = strings.TrimSpace(answer)
	}
	return line
}

func (l releasedLine) answerOf(reader string) string {
	if answer, ok := l.answers[reader]; ok {
		return answer
	}
	return l.answers[""]
}

func readersOf(lines []string) []string {
	for _, line := range lines {
		if names, found := strings.CutPrefix(line, "readers "); found {
			return strings.Fields(names)
		}
	}
	return rig.Families
}

// replay runs a transcript, and returns the answer to each line. The answer is nil for a line that is not a command.
func replay(t *testing.T, reader string, lines []string) [][]byte {
	b := open(t, rig.Reader(t, reader), nil)
	answers := make([][]byte, len(lines))
	for i, text := range lines {
		command := parseReleased(text).command
		switch words := strings.Fields(command); {
		case command == "", words[0] == "readers":
		case command == "reset":
			rig.Check(t, b.power(ifdhandler.Reset))
		case words[0] == "card":
			card := rig.Card(t, words[1])
			if slices.Contains(words, "filled") {
				card = rig.FilledCard(t, words[1], 62)
			}
			b.load(card)
			rig.Check(t, b.connect())
		default:
			answer, err := b.Transmit(rig.Hex("%s", command))
			if err != nil {
				t.Fatalf("line %d: %v", i+1, err)
			}
			answers[i] = answer
		}
	}
	return answers
}

// sameAnswer compares two answers. It ignores tags that a later release has appended to a card's description.
func sameAnswer(command string, got, want []byte) bool {
	describes := strings.HasPrefix(command, "FF4C01") || strings.HasPrefix(command, "FF4C04")
	if !describes || len(want) <= 2 || len(got) <= len(want) {
		return bytes.Equal(got, want)
	}
	_, err := sections.Objects(got[:len(got)-2])
	return err == nil && bytes.HasPrefix(got, want[:len(want)-2]) && bytes.HasSuffix(got, want[len(want)-2:])
}

func TestReleasedAnswers(t *testing.T) {
	paths, _ := filepath.Glob("testdata/released/*.txt") // Glob fails only on a malformed pattern
	if len(paths) == 0 {
		t.Fatal("there are no transcripts")
	}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		rig.Check(t, err)
		lines := strings.Split(string(text), "\n")
		if *recordAnswers {
			recordMissing(t, path, lines)
		}
		t.Run(filepath.Base(path), func(t *testing.T) {
			rig.Each(t, readersOf(lines), func(t *testing.T, reader string) {
				for i, got := range replay(t, reader, lines) {
					line := parseReleased(lines[i])
					if want := rig.Hex("%s", line.answerOf(reader)); !sameAnswer(line.command, got, want) {
						t.Errorf("%s:%d: %s\n got %X\nwant %X", path, i+1, line.command, got, want)
					}
				}
			})
		})
	}
}

// recordMissing adds the answers that a transcript lacks. It never replaces an answer. If an answer has changed, then either a
// promise to users is broken, or the line must be corrected by hand.
func recordMissing(t *testing.T, path string, lines []string) {
	answers := map[string][][]byte{}
	for _, reader := range readersOf(lines) {
		rig.RunInTurn(t, "record "+reader, func(t *testing.T) { answers[reader] = replay(t, reader, lines) })
	}
	for i, usual := range answers["ftdi"] {
		if usual == nil || strings.Contains(lines[i], "->") {
			continue
		}
		lines[i] += fmt.Sprintf(" -> %X", usual)
		for _, reader := range readersOf(lines) {
			if own := answers[reader][i]; !bytes.Equal(own, usual) {
				lines[i] += fmt.Sprintf(" | %s: %X", reader, own)
			}
		}
	}
	rig.Check(t, os.WriteFile(path, []byte(strings.Join(lines, "\n")), 0o644))
}

// The control codes are given as numbers here, because users' programs contain the numbers and not our constants.
func TestReleasedControlCodes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := open(t, rig.Reader(t, "ftdi"), overwritten(t, "sle4442", "FF FF FF FF"))
		wantLines := func(code uint32, input []byte, lines ...string) []byte {
			t.Helper()
			answer, err := b.Control(0, code, input)
			rig.Check(t, err)
			for _, line := range lines {
				if !strings.Contains("\n"+string(answer), "\n"+line) {
					t.Errorf("code %X: no line starts with %q in %q", code, line, answer)
				}
			}
			return answer
		}
		wantError(t, b.connect(), "no ATR")
		wantLines(0x42000E74, nil, "card=none\n", "problem=the card gives no ATR")
		wantLines(0x42000E75, []byte("sle4442"))
		wantLines(0x42000E76, nil)
		rig.Check(t, b.connect())
		wantEqual(t, "the trace is pcapng", bytes.HasPrefix(wantLines(0x42000E77, nil), rig.Hex("0A 0D 0D 0A")), true)
		wantLines(0x42000E74, nil, "driver=ifd-mct\n", "version=", "usb=0403:6014\n", "firmware=", "family=ftdi\n", "level=pins\n", "transport=usbip\n", "card=memory\n")
		wantLines(0x42000E78, nil, "ftdi-faster=off\n")

		card := rig.Card(t, "t1")
		b = open(t, rig.Reader(t, "acr39"), card)
		wantLines(0x4200081A, []byte{2})
		rig.Check(t, b.connect())
		wantEqual(t, "voltage class", locked(b.reader, func() byte { return card.CPU.Class }), 2)
		wantLines(0x42000E74, nil, "card=processor\n", "speed=", "max_apdu_data=65536\n")
		wantLines(0x4200080C, []byte{18})
	})
}
