package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"ifdmct/client"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"
)

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

func isRegularFile(f *os.File) bool {
	info, err := f.Stat()
	return err == nil && info.Mode().IsRegular()
}

func wantsColour() bool {
	return isTerminal(os.Stdout) && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"
}

// notef writes a line to standard error.
func notef(format string, arguments ...any) { _, _ = fmt.Fprintf(os.Stderr, format+"\n", arguments...) }

// escape makes text from a card, a reader or a file harmless to a terminal. Line ends are kept.
func escape(text string) string {
	var b strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		if r == '\n' || (unicode.IsGraphic(r) && (r != utf8.RuneError || size > 1)) {
			b.WriteString(text[:size])
		} else {
			b.WriteString(strings.Trim(strconv.QuoteToASCII(text[:size]), `"`))
		}
		text = text[size:]
	}
	return b.String()
}

// page collects a command's text output.
type page struct{ strings.Builder }

func (p *page) linef(format string, arguments ...any) {
	p.WriteString(strings.ReplaceAll(escape(fmt.Sprintf(format, arguments...)), "\n", `\n`) + "\n")
}

func (p *page) field(label string, value any) { p.linef("%-20s%v", label+":", value) }

// reporter gives a command its --json flag.
type reporter struct{ json bool }

func (r *reporter) register(c *cobra.Command) {
	c.Flags().BoolVar(&r.json, "json", false, "report as JSON")
}

// report prints value as JSON, or else what text writes.
func (r *reporter) report(value any, text func(*page)) error {
	var p page
	if r.json {
		encoded, err := json.MarshalIndent(value, "", "  ")
		if err != nil {
			return err
		}
		// encoding/json leaves DEL and the controls above it as they are.
		for _, c := range string(encoded) + "\n" {
			if c >= 0x7F && c <= 0xFFFF && !unicode.IsGraphic(c) {
				fmt.Fprintf(&p, `\u%04x`, c)
			} else {
				p.WriteRune(c)
			}
		}
	} else {
		text(&p)
	}
	_, err := io.WriteString(os.Stdout, p.String())
	return err
}

// progressBar returns a Card's OnProgress. Only a job that takes a while on a terminal shows a bar.
func progressBar() func(client.Progress) {
	const longRead, longWrite = 4096, 256
	var bar *progressbar.ProgressBar
	return func(p client.Progress) {
		if p.Total <= pick(p.Writing, longWrite, longRead) || !isTerminal(os.Stderr) {
			return
		}
		if p.Done == 0 {
			bar = progressbar.NewOptions(p.Total, progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetDescription(pick(p.Writing, "Writing", "Reading")),
				progressbar.OptionShowBytes(true), progressbar.OptionClearOnFinish(), progressbar.OptionThrottle(50*time.Millisecond),
				progressbar.OptionSetRenderBlankState(true))
		}
		_ = bar.Set(p.Done) // a bar that cannot be drawn is no reason to stop
	}
}

// hexBytes are bytes that JSON shows as hex.
type hexBytes []byte

func (h hexBytes) MarshalText() ([]byte, error) { return fmt.Appendf(nil, "%X", []byte(h)), nil }
func (h hexBytes) String() string               { return fmt.Sprintf("% X", []byte(h)) }

func listSpans(spans []client.Span) string {
	if len(spans) == 0 {
		return "none"
	}
	var texts []string
	for _, s := range spans {
		texts = append(texts, s.String())
	}
	return strings.Join(texts, ", ")
}

// extent returns the range from the first of some ascending spans to the last.
func extent(spans []client.Span) client.Span {
	return client.Span{Offset: spans[0].Offset, Length: spans[len(spans)-1].End() - spans[0].Offset}
}

// summarise lists a few spans, and gives the extent of many.
func summarise(spans []client.Span) string {
	const few = 4
	if len(spans) > few {
		return fmt.Sprintf("%d runs within %v", len(spans), extent(spans))
	}
	return listSpans(spans)
}

func countBytes(n int) string {
	if n == 1 {
		return "1 byte"
	}
	return strconv.Itoa(n) + " bytes"
}

func pick[T any](condition bool, yes, no T) T {
	if condition {
		return yes
	}
	return no
}
