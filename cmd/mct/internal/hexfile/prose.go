package hexfile

import (
	"regexp"
	"slices"
	"strings"
	"unicode"

	"ifdmct/cmd/mct/internal/textfile"
)

// What people write around their data: comments and titles.

type line struct {
	number   int
	text     string
	indented bool
}

var rule = regexp.MustCompile(`^[-=_*~ ]{3,}$`)

// splitLines drops blank lines, comment lines and rules.
func splitLines(text string) (lines []line) {
	for number, t := range textfile.Lines(text) {
		l := line{number: number, text: strings.TrimSpace(t), indented: strings.HasPrefix(t, " ")}
		if strings.Trim(withoutComment(l.text), ",; \t\"") != "" && !rule.MatchString(l.text) {
			lines = append(lines, l)
		}
	}
	return lines
}

// withoutComment takes a semicolon for a comment's only where it cannot be a separator.
func withoutComment(text string) string {
	text, _, _ = strings.Cut(text, "#")
	text, _, _ = strings.Cut(text, "//")
	before, after, _ := strings.Cut(text, ";")
	next, _, several := strings.Cut(strings.TrimLeft(after, ";"), ";")
	_, err := ParseBytes(next)
	setOff := before == "" || strings.HasSuffix(before, " ") || strings.HasSuffix(before, "\t") || strings.HasPrefix(after, " ")
	if err != nil && setOff && (!several || hasWord(next)) && !isUnpadded(next) {
		text = before
	}
	return strings.TrimRight(text, " \t")
}

// hasWord reports a word that is no hex with a slip in it.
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

func looksLikeData(text string) bool {
	return someBytes.MatchString(dateOrTime.ReplaceAllString(withoutComment(text), "date"))
}

func isTitle(l line) bool {
	text := withoutComment(l.text)
	_, err := ParseBytes(text)
	onlyDate := strings.Trim(dateOrTime.ReplaceAllString(text, ""), " ,;\"") == ""
	return err != nil && !looksLikeData(text) && (hasWord(text) || onlyDate)
}

// withoutTitles drops a few lines of words before and after the data, and returns their numbers.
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

// checkSemicolons finds hex after the one semicolon of a line, which may be a separator or start a comment.
func checkSemicolons(rows []row) error {
	for _, r := range rows {
		if lateSemicolon.MatchString(withoutComment(r.text)) {
			return doubtError{line: r.number, doubt: "what follows its semicolon could be a comment or data", remedy: "Put # before a comment. " + ifData}
		}
	}
	return nil
}
