package sheet

import (
	"fmt"
	"strings"
	"testing"
)

// numbered repeats a format with a rising number in it.
func numbered(format string, count int) string {
	var text strings.Builder
	for i := range count {
		fmt.Fprintf(&text, format, i)
	}
	return text.String()
}

// filled repeats part after start, up to the limit of a file.
func filled(start, part string) string {
	return start + strings.Repeat(part, (int(MaxFile)-len(start))/len(part))
}

// extremeFiles returns the files that cost most to parse. Each comes with a part of the error that refuses it, or "" if it is
// accepted.
func extremeFiles() map[string]struct{ text, refusal string } {
	const heading = "text@0x20,note\n"
	return map[string]struct{ text, refusal string }{
		"most rows":         {text: "id,text@0x20,new code,lock\n" + numbered("%[1]d,Member number %[1]d with a long name,A1B2C3,0x08-0x0B\n", maxRows)},
		"most cells":        {text: "text@0" + numbered(",text@1%d0", 9) + "\n" + numbered("a %d"+strings.Repeat(",b", 9)+"\n", maxRows)},
		"most content":      {text: "text@0:32768\n" + numbered("a %d\n", 1024)},
		"long text":         {text: "text@0\n" + numbered(strings.Repeat("a", 1000)+"%d\n", 8000)},
		"long hex":          {text: "hex@0\n" + numbered(strings.Repeat("12", 500)+"%04d\n", 8000)},
		"many locks":        {text: "text@0,lock\n" + numbered("a %d,"+strings.Repeat("1 ", 1000)+"\n", 1000)},
		"empty rows":        {text: filled(heading+"Ada,\n", ",,,,,\n")},
		"empty lines":       {text: filled(heading+"Ada,\n", "\n")},
		"empty columns":     {text: heading + numbered("a %d"+strings.Repeat(",", maxColumns-1)+"\n", 500)},
		"commas alone":      {text: filled("", ","), refusal: "no row names"},
		"zeros":             {text: filled("", "\x00"), refusal: "no row names"},
		"wide titles":       {text: filled("", strings.Repeat("a,", maxColumns-1)+"\n"), refusal: "no row names"},
		"a line of commas":  {text: filled(heading, ","), refusal: "line 2: too many cells: the limit is 16384"},
		"commas over lines": {text: filled(heading, ",,,\"\n\""), refusal: "the limit is 16384"},
		"one long line":     {text: filled(heading, "a"), refusal: "line 2: cell 1 is too large: the limit is 1 MiB"},
		"millions of rows":  {text: filled(heading, "1,\n"), refusal: "the limit is 200000 rows"},
		"millions of cells": {text: filled(heading, strings.Repeat(`="1",`, 99)+"\n"), refusal: "1600000 cells"},
		"one row too many":  {text: heading + numbered("a %d,\n", maxRows+1), refusal: "the limit is 50000"},
		"many columns":      {text: numbered("text@%d,", 5000) + "\n" + numbered("a %d,\n", maxRows), refusal: "the limit is 500000"},
		"too many locks":    {text: filled("text@0,lock\n", "a,"+strings.Repeat("1 ", 1000)+"\n"), refusal: "the limit is 2 MiB"},
		"too much content":  {text: "text@0:30000,text@30000:30000\n" + numbered("a %d,\n", 1000), refusal: "the limit is 32 MiB"},
	}
}

func TestExtremeFilesAreTakenOrRefusedByTheirLimit(t *testing.T) {
	for name, file := range extremeFiles() {
		if _, err := Parse([]byte(file.text), Options{}); (err == nil) != (file.refusal == "") || !strings.Contains(fmt.Sprint(err), file.refusal) {
			t.Errorf("%s: %.200v, want %q", name, err, file.refusal)
		}
	}
}

func BenchmarkExtremeFiles(b *testing.B) {
	for name, file := range extremeFiles() {
		data := []byte(file.text)
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				_, _ = Parse(data, Options{}) // the test checks the result
			}
		})
	}
}
