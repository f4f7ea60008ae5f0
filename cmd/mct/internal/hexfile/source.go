package hexfile

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// This file reads an array of bytes in C, or in a similar language.

var (
	sourceComment = regexp.MustCompile(`(?s)/\*.*?\*/|//[^\n]*|(?m:^[ \t]*#[^\n]*)`)
	arrayStart    = regexp.MustCompile(`\[\s*(\w*)\s*\][\w\s]*=[\w\s\[\]]*\{`)
	wideType      = regexp.MustCompile(`(?i)int(16|32|64)|\bu(16|32|64)\b|\b(short|long|d?word|float|double)\b|\]\s*\[|\bint\s+\w+\s*$`)
	arrayLength   = regexp.MustCompile(`_len\s*=\s*(\d+)`)
	byteCast      = regexp.MustCompile(`^\(\s*(byte|uint8_t|(unsigned )?char)\s*\)\s*`)
)

// withoutSourceComments removes comments and preprocessor lines. It keeps their line ends, so that line numbers stay right.
func withoutSourceComments(text string) string {
	return sourceComment.ReplaceAllStringFunc(text, func(comment string) string { return " " + strings.Repeat("\n", strings.Count(comment, "\n")) })
}

func isArray(text string) bool {
	return strings.Contains(text, "{") && arrayStart.MatchString(withoutSourceComments(text))
}

func parseArray(text string) (Content, error) {
	text = withoutSourceComments(text)
	lineAt := func(at int) int { return 1 + strings.Count(text[:at], "\n") }
	starts := arrayStart.FindAllStringSubmatchIndex(text, 2)
	if len(starts) > 1 {
		return nil, atLine(lineAt(starts[1][0]), errors.New("a second array starts; keep only the one for the card"))
	}
	start, first := starts[0], lineAt(starts[0][0])
	declaration := text[strings.LastIndexAny(text[:start[0]], ";\n")+1 : start[0]]
	body, rest, closed := strings.Cut(text[start[1]:], "}")
	switch {
	case wideType.MatchString(declaration) || strings.HasSuffix(declaration, "]"):
		return nil, atLine(first, errors.New("the array's elements are not bytes, so the byte order is not known"))
	case !closed:
		return nil, atLine(first, errors.New("the array is not closed, so the file may be cut short"))
	}
	data, err := parseElements(body, lineAt(start[1]))
	if err != nil || len(data) == 0 {
		return nil, err
	}
	stated := text[start[2]:start[3]]
	if length := arrayLength.FindStringSubmatch(rest); length != nil {
		stated = length[1]
	}
	if size, err := strconv.ParseInt(stated, 0, 32); err == nil && int(size) != len(data) {
		return nil, atLine(first, fmt.Errorf("the array is declared to have %d bytes, but has %d", size, len(data)))
	}
	return Content{{Data: data, Line: first}}, nil
}

func parseElements(body string, number int) (data []byte, err error) {
	for element := range strings.SplitSeq(strings.TrimSuffix(strings.TrimRight(body, " \t\n"), ","), ",") {
		literal := strings.TrimSpace(element)
		at := number + strings.Count(strings.TrimRight(element, " \t\n"), "\n")
		number += strings.Count(element, "\n")
		literal = byteCast.ReplaceAllString(literal, "")
		value, err := strconv.ParseUint(strings.TrimRight(literal, "uU"), 0, 8)
		if letter, quoteErr := strconv.Unquote(literal); quoteErr == nil && len(letter) == 1 && literal[0] == '\'' {
			value, err = uint64(letter[0]), nil
		}
		if err != nil {
			return nil, atLine(at, fmt.Errorf("%.24q is not a number from 0 to 255", literal))
		}
		data = append(data, byte(value))
	}
	return data, nil
}
