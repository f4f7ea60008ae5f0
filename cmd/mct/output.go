package main

import (
	"encoding/json"
	"fmt"
	"io"
	"unicode"

	"ifdmct/cmd/mct/internal/display"

	"github.com/spf13/cobra"
)

// reporter gives a command its host, and its --json flag.
type reporter struct {
	*host
	json bool
}

func (r *reporter) register(h *host, c *cobra.Command) {
	r.host = h
	c.Flags().BoolVar(&r.json, "json", false, "print the result as JSON")
}

// report prints value as JSON if --json was given. Otherwise it prints the lines that text writes.
func (r *reporter) report(value any, text func(*display.Page)) error {
	var p display.Page
	if r.json {
		encoded, err := json.MarshalIndent(value, "", "  ")
		if err != nil {
			return err
		}
		// encoding/json does not escape DEL or the control characters above it, which a terminal might act on.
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
	_, err := io.WriteString(r.stdout, p.String())
	return err
}

func pick[T any](condition bool, yes, no T) T {
	if condition {
		return yes
	}
	return no
}
