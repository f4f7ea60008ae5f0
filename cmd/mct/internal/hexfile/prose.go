package hexfile

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// This file handles what people write around their data: comments, titles, and rules such as "-----".

type line struct {
	number     int
	text       string
	indented   bool
	underlined bool // a rule follows it
}

// blankMarks are the characters of an empty table row or of a Markdown fence. A rule has ruleMarks, and may have blankMarks too.
const (
	blankMarks = ",; \t\"|`"
	ruleMarks  = "-=_*~"
)

func isRule(text string) bool {
	return len(text) >= 3 && strings.Trim(text, blankMarks+ruleMarks+"+:") == "" && strings.IndexAny(text, ruleMarks) != strings.LastIndexAny(text, ruleMarks)
}

// splitLines drops blank lines, comment lines and rules from textfile.Plain text.
func splitLines(text string) (lines []line) {
	number := 0
	for t := range strings.Lines(text) {
		number++
		l := line{number: number, text: strings.TrimSpace(t), indented: strings.HasPrefix(t, " ")}
		switch {
		case isRule(l.text) && len(lines) > 0:
			lines[len(lines)-1].underlined = true
		case !isRule(l.text) && strings.Trim(withoutComment(l.text), blankMarks) != "":
			lines = append(lines, l)
		}
	}
	return lines
}

// withoutComment returns text without its comment, which starts with #, // or a semicolon. A semicolon starts a comment only where
// it cannot be a separator between bytes.
func withoutComment(text string) string {
	text, _, _ = strings.Cut(text, "#")
	text, _, _ = strings.Cut(text, "//")
	before, after, found := strings.Cut(text, ";")
	if !found {
		return strings.TrimRight(text, " \t")
	}
	next, _, several := strings.Cut(strings.TrimLeft(after, ";"), ";")
	setOff := before == "" || strings.HasSuffix(before, " ") || strings.HasSuffix(before, "\t") || strings.HasPrefix(after, " ")
	if setOff && !isBytes(next) && (!several || hasWord(next)) && !isUnpadded(next) {
		text = before
	}
	return strings.TrimRight(text, " \t")
}

func isBytes(text string) bool {
	_, err := ParseBytes(text)
	return err == nil
}

// hasWord reports whether text has a real word in it, as opposed to hex with a typing mistake.
func hasWord(text string) bool {
	return slices.ContainsFunc(strings.FieldsFunc(text, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }), func(word string) bool {
		foreign := 0
		for _, r := range word {
			if unicode.IsLetter(r) && !unicode.Is(unicode.ASCII_Hex_Digit, r) {
				foreign++
			}
		}
		const short = 6
		isLetters := !strings.ContainsAny(word, "0123456789") && word != strings.ToUpper(word)
		return len(word) > 2 && !strings.HasPrefix(strings.ToLower(word), "0x") && (foreign > 1 || (foreign == 1 && isLetters && len(word) <= short))
	})
}

var (
	dateOrTime = regexp.MustCompile(`\b(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?[/.]\d\d?[/.]\d\d)(T|\b)|\b[0-2]?\d:[0-5]\d(:[0-5]\d)?\b`)
	someBytes  = regexp.MustCompile(`(?i)(\b(0x)?[0-9a-f]{2}\b[ \t,;:"-]*){3}|[0-9a-f]{8}|[:=]\s*((0x)?[0-9a-f]{2}[ ,]*){2,}$`)
)

const (
	maxTitle    = 1000 // bytes
	maxPreamble = 100  // how many lines of titles and programs' messages may come before a line of column numbers
)

func looksLikeData(text string) bool {
	return len(text) > maxTitle || someBytes.MatchString(dateOrTime.ReplaceAllString(withoutComment(text), "date"))
}

func isTitle(l line) bool {
	text := withoutComment(l.text)
	if len(text) > maxTitle || isBytes(text) {
		return false
	}
	onlyDate := strings.Trim(dateOrTime.ReplaceAllString(text, ""), " ,;\"") == ""
	return !looksLikeData(text) && (hasWord(text) || onlyDate)
}

// withoutTitles drops a few lines of words before and after the data. It returns the remaining lines, and the numbers of the
// dropped lines.
func withoutTitles(lines []line) (data []line, skipped []int) {
	const most = 5
	for len(lines) > 1 && len(skipped) < most && isTitle(lines[0]) {
		lines, skipped = lines[1:], append(skipped, lines[0].number)
	}
	for last := len(lines) - 1; last > 0 && len(skipped) < most && isTitle(lines[last]); last-- {
		lines, skipped = lines[:last], append(skipped, lines[last].number)
	}
	slices.Sort(skipped)
	return lines, skipped
}

var lateSemicolon = regexp.MustCompile(`^(;|[^;]*\s;)[^;]*[[:xdigit:]][^;]*$`)

// checkSemicolons looks for hex after the only semicolon of a line. That semicolon could be a separator, or the start of a
// comment.
func checkSemicolons(rows []row) error {
	for _, r := range rows {
		if strings.Count(withoutComment(r.text), ";") == 1 && lateSemicolon.MatchString(withoutComment(r.text)) {
			return ambiguityError{line: r.number, ambiguity: "what follows its semicolon could be a comment or data", remedy: "Put # before a comment. " + ifData}
		}
	}
	return nil
}
