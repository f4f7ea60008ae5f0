package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"ifdmct/cmd/mct/internal/bench"
	"ifdmct/cmd/mct/internal/hexfile"
	"ifdmct/internal/driver/bounded"
	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/daemon"
	"ifdmct/internal/virtual/flaw"
)

const defaultReader = "omnikey3121"

// cardFlag is a flag that `mct virtual` and `mct slot insert` share.
type cardFlag struct {
	name, short, usage string
	field              func(*bench.CardFlags) *string
	repeats            bool // each use adds to the earlier ones
}

func (f cardFlag) set(flags *bench.CardFlags, value string) {
	if f.repeats {
		value = *f.field(flags) + "," + value
	}
	*f.field(flags) = value
}

var cardFlags = []cardFlag{
	{name: "card", short: "c", usage: "the `name` of the kind of card to put in", field: func(f *bench.CardFlags) *string { return &f.Card }},
	{
		name: "image", usage: "load the card's memory from this `file` of raw bytes, and save every change to it; created if missing",
		field: func(f *bench.CardFlags) *string { return &f.Image },
	},
	{name: "atr", usage: "a processor card's ATR in `hex`, which also sets its protocols and speeds", field: func(f *bench.CardFlags) *string { return &f.ATR }},
	{name: "code", usage: "the card's code in `hex`", field: func(f *bench.CardFlags) *string { return &f.Code }},
	{name: "tries", usage: "the `number` of tries left; 0 for a blocked card", field: func(f *bench.CardFlags) *string { return &f.Tries }},
	{name: "protected", usage: "the protected bytes, as `ranges` such as 0x08-0x0B,20; or none", field: func(f *bench.CardFlags) *string { return &f.Protected }},
	{
		name: "flaw", usage: "give the card the flaw of this `name`, or name=value; may be repeated",
		field: func(f *bench.CardFlags) *string { return &f.Flaws }, repeats: true,
	},
	{
		name: "fetch-ins", usage: "for a vpcd card on T=0: further instructions that fetch data from the card, in `hex`, such as 56,F2; may be repeated",
		field: func(f *bench.CardFlags) *string { return &f.FetchINS }, repeats: true,
	},
}

func flawNames() (names []string) {
	for _, f := range flaw.Table {
		names = append(names, f.Name)
	}
	return names
}

func listFlaws() string {
	var lines []string
	for _, f := range flaw.Table {
		lines = append(lines, fmt.Sprintf("  %-27s%s", f.Usage(), f.Effect))
	}
	return strings.Join(lines, "\n")
}

func cardCompletions() []string { return append(virtual.CardNames(), bench.NoCard, "vpcd", "script:") }

// typedFlag is one use of a flag.
type typedFlag struct{ name, value string }

func (f typedFlag) startsReader() bool { return f.name == "reader" || f.name == "descriptor" }

// orderedValue records each use of a flag whose place on the command line matters.
type orderedValue struct {
	pflag.Value
	name  string
	typed *[]typedFlag
}

func (v orderedValue) Set(text string) error {
	*v.typed = append(*v.typed, typedFlag{name: v.name, value: text})
	return v.Value.Set(text)
}

// readerFlags are the flags for one reader.
type readerFlags struct {
	reader, descriptor, name, vcd string
	doubts                        []string
	card                          bench.CardFlags
}

func (r *readerFlags) set(f typedFlag) {
	switch f.name {
	case "reader":
		r.reader = f.value
	case "descriptor":
		r.descriptor = f.value
	case "name":
		r.name = f.value
	case "vcd":
		r.vcd = f.value
	case "doubt":
		r.doubts = append(r.doubts, strings.FieldsFunc(f.value, func(c rune) bool { return c == ',' })...)
	default:
		i := slices.IndexFunc(cardFlags, func(c cardFlag) bool { return c.name == f.name })
		cardFlags[i].set(&r.card, f.value)
	}
}

// groupByReader gives each reader the flags that follow it. If there is only one reader, it also gets the flags before it.
func groupByReader(typed []typedFlag) ([]readerFlags, error) {
	groups := make([]readerFlags, 1)
	first := slices.IndexFunc(typed, typedFlag.startsReader)
	for i, f := range typed {
		if f.startsReader() && i > first {
			groups = append(groups, readerFlags{})
		}
		groups[len(groups)-1].set(f)
	}
	if len(groups) > 1 && first > 0 {
		return nil, fmt.Errorf("with several readers, put --%s after the --reader that it is for", typed[0].name)
	}
	return groups, nil
}

func (r readerFlags) describe() (bench.Reader, error) {
	if err := daemon.CheckName(r.name); err != nil {
		return bench.Reader{}, fmt.Errorf("--name: %w", err)
	}
	if err := bounded.CheckStart(r.vcd, virtual.VCDStart); err != nil {
		return bench.Reader{}, fmt.Errorf("--vcd: %w", err)
	}
	model, err := r.model()
	if err == nil {
		model.Doubts, err = doubt.Parse(model.Name, r.doubts)
	}
	return bench.Reader{Model: model, Name: r.name, VCD: r.vcd, CardFlags: r.card}, err
}

func (r readerFlags) model() (virtual.Model, error) {
	if r.descriptor == "" {
		return virtual.FindModel(cmp.Or(r.reader, defaultReader))
	}
	const descriptorSize = 54
	descriptor, err := hexfile.ParseBytes(r.descriptor)
	if err == nil && len(descriptor) != descriptorSize {
		err = fmt.Errorf("it has %d bytes, but a CCID class descriptor has %d", len(descriptor), descriptorSize)
	}
	if err != nil {
		return virtual.Model{}, fmt.Errorf("--descriptor: %w", err)
	}
	return virtual.Model{Name: "custom", Manufacturer: "Virtual", Label: "CCID reader", Class: virtual.Class{Descriptor: descriptor}}, nil
}
