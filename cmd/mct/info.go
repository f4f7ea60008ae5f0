package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/cmd/mct/internal/kvk"
	"ifdmct/cmd/mct/internal/session"
	"ifdmct/internal/driver/control"
	"ifdmct/internal/pcsc"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/sections"
)

type infoReport struct {
	Reader string      `json:"reader"`
	Kind   string      `json:"kind"` // "memory" or "processor"
	ATR    display.Hex `json:"atr"`

	*memoryInfo
	Processor *processorInfo `json:"processor,omitempty"`
}

type memoryInfo struct {
	Type         string            `json:"type"`
	Bus          string            `json:"bus"`
	Size         *int              `json:"size"` // null if the card does not show it
	SizeProven   bool              `json:"size_proven"`
	Header       *headerInfo       `json:"header,omitempty"`
	Manufacturer *manufacturerInfo `json:"manufacturer,omitempty"`
	Applications []applicationInfo `json:"applications"`
	Fault        string            `json:"directory_fault,omitempty"`
	Protected    []client.Span     `json:"protected"`
	TriesLeft    *int              `json:"tries_left,omitempty"`
	UnitsLeft    *int              `json:"units_left,omitempty"`
	Silent       bool              `json:"silent"`

	whyUnproven, triesCaveat string
}

type headerInfo struct {
	Bus          string `json:"bus"`
	Units        int    `json:"units"`
	UnitBits     int    `json:"unit_bits"`
	CountedReads bool   `json:"counted_reads"`
	Directory    int    `json:"directory,omitempty"`
}

type manufacturerInfo struct {
	ChipMaker display.Hex `json:"chip_maker"`
	ChipType  display.Hex `json:"chip_type"`
	CardMaker string      `json:"card_maker,omitempty"`
	Serial    display.Hex `json:"serial,omitempty"`
}

type applicationInfo struct {
	AID           display.Hex `json:"aid"`
	Label         string      `json:"label,omitempty"`
	Discretionary display.Hex `json:"discretionary,omitempty"`
	Data          client.Span `json:"data"`
	Extension     client.Span `json:"extension"`
	Health        *healthInfo `json:"health_insurance,omitempty"`
}

type healthInfo struct {
	Fields     map[string]string `json:"fields"`
	ChecksumOK bool              `json:"checksum_ok"`
	Error      string            `json:"error,omitempty"`

	inOrder []kvk.Field
}

func infoCommand(h *host) *cobra.Command {
	var o cardOptions
	c := &cobra.Command{
		Use:   "info",
		Short: "Show what kind of card is in the reader",
		Long: `Show a memory card's type, size, ATR, manufacturer data, applications and protected bytes, and how many
tries are left for its code. The data of a German health insurance card is decoded too. For a processor
card, such as a bank card, show what its ATR means.

The card is not changed, and you do not need its code.`,
		Example: "  mct info\n  mct info --reader omnikey --json",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return o.withReader(func(s *session.Session) error {
				// A processor card's ATR is worth showing even if it is in use, or speaks no protocol of ours.
				isProcessor := s.State&pcsc.Mute == 0 && len(s.ATR) > 0 && !s.MayBeMemory()
				if err := s.Attach(o.typeName); err != nil && !isProcessor {
					return err
				}
				r, err := describe(s)
				if err != nil {
					return err
				}
				if s.Card != nil {
					s.Card.Journal = h.journalFolder()
					h.noteHalfWritten(s.Card)
					if r.Fault != "" {
						o.noteIfHiding(s.Card, readVerified)
					}
				}
				return o.report(r, r.text)
			})
		},
	}
	o.register(h, c)
	return c
}

func describe(s *session.Session) (r infoReport, err error) {
	r = infoReport{Reader: s.Name, Kind: "memory", ATR: s.ATR}
	if s.IsMemory() {
		r.memoryInfo, err = describeMemory(s.Card, s.ATR)
	} else {
		r.Kind, r.Processor = "processor", describeProcessor(s.ATR, s.Facts[control.FactSpeed])
	}
	return r, err
}

func describeMemory(card *client.Card, atr []byte) (*memoryInfo, error) {
	t := card.Type
	m := &memoryInfo{Type: t.Name, Bus: t.Bus.String(), Applications: []applicationInfo{}, Protected: []client.Span{}}
	if h, ok := memcard.HeaderOf(atr); ok && h.Bus() != memcard.UnknownBus {
		m.Header = &headerInfo{Bus: h.Bus().String(), Units: h.Units(), UnitBits: h.UnitBits(), CountedReads: h.CountedReads()}
		if address, ok := h.Directory(); ok {
			m.Header.Directory = address
		}
	}
	defer func() { m.Silent = card.Silent }() // the reads below may get a sign of life from the card
	if t.Bus == memcard.UnknownBus {
		m.Type = "unknown"
		return m, nil
	}
	if card.SizeKnown {
		m.Size, m.whyUnproven = &t.Size, unprovenSizeReasons[card.SizeBasis]
		m.SizeProven = m.whyUnproven == ""
	}
	if err := m.addTries(card); err != nil {
		return nil, err
	}
	if t.Bus == memcard.Serial {
		m.Header = nil
		return m, m.addUnits(card)
	}
	protected, err := card.Protected()
	if err != nil {
		return nil, err
	}
	m.Protected = protected
	return m, m.addSections(card)
}

func (m *memoryInfo) addTries(card *client.Card) error {
	tries, err := card.Tries()
	if errors.Is(err, client.ErrNoCode) {
		return nil
	}
	m.TriesLeft = &tries
	if err != nil || card.Type != memcard.AT88SC102 {
		return err
	}
	const counterAddress = 0x0C
	counter, err := card.Read(context.Background(), client.Span{Offset: counterAddress, Length: 1})
	if err == nil && tries > 0 && memcard.Counter(counter[0])&card.Type.FullCounter() == 0 {
		m.triesCaveat = " if the chip is revision B; if it is revision C, the card is blocked"
	}
	return err
}

func (m *memoryInfo) addUnits(card *client.Card) error {
	if card.Type == memcard.AT88SC102 {
		return nil
	}
	units, err := card.Units()
	m.UnitsLeft = &units
	return err
}

func (m *memoryInfo) addSections(card *client.Card) error {
	layout, err := card.Layout()
	if err != nil {
		return err
	}
	m.Fault = faultOf(layout)
	if maker := layout.Manufacturer; maker != nil {
		m.Manufacturer = &manufacturerInfo{
			ChipMaker: display.Hex{maker.ChipMaker}, ChipType: display.Hex{maker.ChipType}, CardMaker: string(maker.CardMaker),
			Serial: maker.Serial,
		}
	}
	toSpan := func(r sections.Range) client.Span { return client.Span{Offset: r.Start, Length: r.Size} }
	for _, a := range layout.Applications {
		info := applicationInfo{AID: a.AID, Label: string(a.Label), Discretionary: a.Discretionary, Data: toSpan(a.Data), Extension: toSpan(a.Extension)}
		if kvk.IsAID(a.AID) && a.Data.Size > 0 {
			data, err := card.Read(context.Background(), info.Data)
			if err != nil {
				return err
			}
			info.Health = describeHealth(data)
		}
		m.Applications = append(m.Applications, info)
	}
	return nil
}

func faultOf(layout sections.Layout) string {
	if layout.Fault == nil {
		return ""
	}
	return layout.Fault.Error()
}

func describeHealth(data []byte) *healthInfo {
	card, err := kvk.Decode(data)
	h := &healthInfo{Fields: map[string]string{}, ChecksumOK: card.ChecksumOK, inOrder: card.Fields}
	if err != nil {
		h.Error = err.Error()
	}
	for _, f := range card.Fields {
		h.Fields[f.Key] = f.Value
	}
	return h
}

func (r infoReport) text(p *display.Page) {
	p.Field("Reader", r.Reader)
	p.Field("ATR", r.ATR)
	if r.Processor != nil {
		r.Processor.text(p)
		return
	}
	switch m := r.memoryInfo; {
	case m.Silent:
		p.Field("Card", "silent: a blank I2C card, or one that is dead or the wrong way up. Only a write can tell")
		return
	case m.Type == "unknown":
		p.Field("Card", "a memory card whose header names no type; give --type")
		return
	case m.Size == nil:
		p.Field("Card", "an I2C card that does not show its size; give --type, such as --type 24c02")
	default:
		p.Field("Card", fmt.Sprintf("%s, %s bus, %d bytes", m.Type, m.Bus, *m.Size))
	}
	r.memoryInfo.text(p)
}

func (m *memoryInfo) text(p *display.Page) {
	if m.whyUnproven != "" {
		p.Field("Size", "not proven: "+m.whyUnproven)
	}
	if h := m.Header; h != nil {
		text := fmt.Sprintf("%s bus, %d units of %d bits", h.Bus, h.Units, h.UnitBits)
		if h.CountedReads {
			text += ", counted reads"
		}
		if h.Directory != 0 {
			text += fmt.Sprintf(", DIR at 0x%02X", h.Directory)
		}
		p.Field("Header", text)
	}
	if maker := m.Manufacturer; maker != nil {
		text := fmt.Sprintf("chip maker %v, chip type %v", maker.ChipMaker, maker.ChipType)
		if maker.CardMaker != "" {
			text += fmt.Sprintf(", card maker %s, serial %v", maker.CardMaker, maker.Serial)
		}
		p.Field("Manufacturer", text)
	}
	if m.UnitsLeft != nil {
		p.Field("Units left", *m.UnitsLeft)
	}
	isSerial := m.Bus == memcard.Serial.String()
	if m.Bus != memcard.I2C.String() && !isSerial {
		p.Field("Protected", display.ListSpans(m.Protected))
	}
	if m.TriesLeft != nil {
		p.Field("Tries left", fmt.Sprint(*m.TriesLeft, m.triesCaveat))
	}
	if len(m.Applications) == 0 && !isSerial {
		p.Field("Applications", "none")
	}
	for _, a := range m.Applications {
		a.text(p)
	}
	if m.Fault != "" {
		p.Field("Damaged DIR", m.Fault)
	}
}

func (a applicationInfo) text(p *display.Page) {
	place := "no data"
	if a.Data.Length > 0 {
		place = fmt.Sprintf("data at %v, then %s of extension area", a.Data, display.CountBytes(a.Extension.Length))
	}
	p.Field("Application", fmt.Sprintf("%v, %s", a.AID, place))
	if a.Label != "" {
		p.Field("  Label", a.Label)
	}
	if a.Health == nil {
		return
	}
	p.Field("  Kind", "German health insurance card (KVK)")
	for _, f := range a.Health.inOrder {
		p.Linef("  %-18s%s", f.Label+": ", f.Value)
	}
	switch {
	case a.Health.Error != "":
		p.Field("  Damaged", a.Health.Error)
	case a.Health.ChecksumOK:
		p.Field("  Checksum", "right")
	default:
		p.Field("  Checksum", "WRONG: the data is damaged")
	}
}
