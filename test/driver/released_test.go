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

	"ifdmct/ifdhandler"
	"ifdmct/protocols/sections"
	"ifdmct/test/internal/rig"
)

var recordAnswers = flag.Bool("record", false, "fill in the answers that testdata/released lacks")

// releasedLine is "command -> answer | reader: its own answer # remark". Other lines are "card NAME [filled]" and "reset".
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

// replay returns the answer to each line; nil for one that is no command.
func replay(t *testing.T, reader string, lines []string) [][]byte {
	b := open(t, rig.Reader(t, reader), nil)
	answers := make([][]byte, len(lines))
	for i, text := range lines {
		command := parseReleased(text).command
		switch words := strings.Fields(command); {
		case command == "":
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

// sameAnswer allows for tags that a later release has added to a card's description.
func sameAnswer(command string, got, want []byte) bool {
	if !strings.HasPrefix(command, "FF4C01") || len(want) <= 2 || len(got) <= len(want) {
		return bytes.Equal(got, want)
	}
	_, err := sections.Objects(got[:len(got)-2])
	return err == nil && bytes.HasPrefix(got, want[:len(want)-2]) && bytes.HasSuffix(got, want[len(want)-2:])
}

func TestReleasedAnswers(t *testing.T) {
	paths, _ := filepath.Glob("testdata/released/*.txt") // the pattern is sound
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
			each(t, rig.Families, func(t *testing.T, reader string) {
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

// recordMissing never replaces an answer: a changed one is a broken promise, or a correction to be made by hand.
func recordMissing(t *testing.T, path string, lines []string) {
	answers := map[string][][]byte{}
	for _, reader := range rig.Families {
		answers[reader] = replay(t, reader, lines)
	}
	for i, usual := range answers["ftdi"] {
		if usual == nil || strings.Contains(lines[i], "->") {
			continue
		}
		lines[i] += fmt.Sprintf(" -> %X", usual)
		for _, reader := range rig.Families {
			if own := answers[reader][i]; !bytes.Equal(own, usual) {
				lines[i] += fmt.Sprintf(" | %s: %X", reader, own)
			}
		}
	}
	rig.Check(t, os.WriteFile(path, []byte(strings.Join(lines, "\n")), 0o644))
}
