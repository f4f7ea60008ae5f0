package hexfile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// This file reads what scriptor prints. A command follows "> ", and its answer follows "< ". The answer ends with " : " and the
// meaning of its status word.

// cutMeaning reports whether text is the last line of an answer, and if so returns it without the status word's meaning. scriptor
// ends a line after every 16 bytes, even within the status word, so the last line may have just one byte.
func cutMeaning(text string) (data string, isLast bool) {
	data, _, isLast = strings.Cut(text, " : ")
	if !isLast || len(data) < 2 || !isHex(data[len(data)-2:]) {
		return text, false
	}
	return data, true
}

func isScriptor(lines []line) bool {
	return slices.ContainsFunc(lines, func(l line) bool { return strings.HasPrefix(l.text, "< ") }) &&
		slices.ContainsFunc(lines, func(l line) bool {
			_, isLast := cutMeaning(l.text)
			return isLast
		})
}

// exchange is a command and its answer. command is nil if the user has copied only the answer.
type exchange struct {
	command, answer []byte
	line            int
}

func splitExchanges(lines []line) (exchanges []exchange, err error) {
	var next exchange
	for _, l := range lines {
		text, startsAnswer := strings.CutPrefix(l.text, "< ")
		command, isCommand := strings.CutPrefix(text, "> ")
		switch {
		case next.line != 0 && (startsAnswer || isCommand):
			return nil, atLine(next.line, errors.New("this answer has no status word"))
		case isCommand:
			next.command, _ = ParseBytes(command) // "RESET" is not hex, and leaves the command nil
			continue
		case startsAnswer && (strings.HasPrefix(text, "OK") || strings.HasPrefix(text, "KO")):
			next = exchange{}
			continue
		case startsAnswer:
			next.line = l.number
		case next.line == 0: // skip scriptor's own messages, and its echo of the script
			continue
		}
		text, isLast := cutMeaning(text)
		data, err := ParseBytes(withoutComment(text))
		if err != nil {
			return nil, atLine(l.number, err)
		}
		next.answer = append(next.answer, data...)
		if isLast && len(next.answer) < 2 {
			return nil, atLine(next.line, errors.New("this answer has no status word"))
		}
		if isLast {
			exchanges, next = append(exchanges, next), exchange{}
		}
	}
	if next.line != 0 {
		return nil, atLine(next.line, errors.New("this answer has no status word, so the file may be cut short"))
	}
	return exchanges, nil
}

func parseScriptor(lines []line) (content Content, err error) {
	exchanges, err := splitExchanges(lines)
	if err != nil {
		return nil, err
	}
	inFile := false
	for _, e := range exchanges {
		if e.command == nil && len(exchanges) == 1 {
			e.command = []byte{0xFF, 0xB0, 0, 0, byte(len(e.answer) - 2)}
		}
		switch {
		case len(e.command) < 4:
			err = errors.New("the command of this answer is missing, so its address is not known")
		case e.command[0] == 0x00 && e.command[1] == 0xA4:
			inFile = !bytes.HasPrefix(e.command[4:], []byte{2, 0x3F, 0x00})
		case e.command[1] == 0xB0 && e.command[0] == 0x00 && inFile:
			err = errors.New("this was read from a selected file, so its address on the card is not known")
		case e.command[1] == 0xB0:
			content, err = addRead(content, e)
		}
		if err != nil {
			return nil, atLine(e.line, err)
		}
	}
	content = withoutRepeats(content)
	return content, sortApart(content)
}

// withoutRepeats drops each read that only repeats a part of another.
func withoutRepeats(reads Content) (kept Content) {
	slices.SortStableFunc(reads, func(a, b Segment) int { return cmp.Or(a.Address-b.Address, b.End()-a.End()) })
	for _, read := range reads {
		if len(kept) > 0 {
			if last := kept[len(kept)-1]; read.End() <= last.End() && bytes.HasPrefix(last.Data[read.Address-last.Address:], read.Data) {
				continue
			}
		}
		kept = append(kept, read)
	}
	return kept
}

func addRead(content Content, e exchange) (Content, error) {
	data, status := e.answer[:len(e.answer)-2], fmt.Sprintf("% X", e.answer[len(e.answer)-2:])
	read := Segment{Address: int(e.command[2])<<8 | int(e.command[3]), Data: data, Line: e.line}
	switch {
	case status != "90 00" && status != "62 82":
		return nil, fmt.Errorf("this read failed with %s; delete it and its command", status)
	case status == "90 00" && len(e.command) == 5 && e.command[4] != 0 && int(e.command[4]) != len(data):
		return nil, fmt.Errorf("this answer has %d bytes, where its command asked for %d", len(data), e.command[4])
	case len(data) == 0:
		return content, nil
	}
	return append(content, read), nil
}
