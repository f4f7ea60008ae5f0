package main

import (
	"fmt"
	"strconv"
	"strings"

	"ifdmct/cmd/mct/internal/display"
	"ifdmct/protocols/atr"
)

type processorInfo struct {
	Error      string      `json:"error,omitempty"`
	Convention string      `json:"convention,omitempty"`
	Protocols  []string    `json:"protocols,omitempty"`
	Specific   bool        `json:"specific_mode"`
	F          int         `json:"f"`
	D          int         `json:"d"`
	GuardTime  uint8       `json:"guard_time"`
	WI         uint8       `json:"wi,omitempty"`
	T1         *t1Info     `json:"t1,omitempty"`
	Voltages   []string    `json:"voltages,omitempty"`
	Historical display.Hex `json:"historical"`
	Flaws      []atr.Flaw  `json:"flaws,omitempty"`
	Rate       int         `json:"bits_per_second,omitempty"`
}

type t1Info struct {
	IFSC     int    `json:"ifsc"`
	BWI      uint8  `json:"bwi"`
	CWI      uint8  `json:"cwi"`
	Checksum string `json:"checksum"`
}

func describeProcessor(raw []byte, rate string) *processorInfo {
	a, err := atr.Parse(raw)
	if err != nil {
		return &processorInfo{Error: err.Error()}
	}
	info := &processorInfo{
		Convention: pick(a.Inverse, "inverse", "direct"), Specific: a.Specific,
		F: a.Speed.F(), D: a.Speed.D(), GuardTime: a.GuardTime, Historical: a.Historical, Flaws: a.Flaws,
	}
	info.Rate, _ = strconv.Atoi(rate) // 0 with other drivers, which do not report the rate
	for _, p := range a.Protocols {
		info.Protocols = append(info.Protocols, p.String())
	}
	if a.Offers(atr.T0) {
		info.WI = a.WaitingInteger
	}
	if a.Offers(atr.T1) {
		info.T1 = &t1Info{IFSC: a.IFSC, BWI: a.BWI, CWI: a.CWI, Checksum: pick(a.CRC, "CRC", "LRC")}
	}
	for bit, voltage := range []string{"5 V", "3 V", "1.8 V"} {
		if a.Classes>>bit&1 != 0 {
			info.Voltages = append(info.Voltages, voltage)
		}
	}
	return info
}

func (i *processorInfo) text(p *display.Page) {
	if i.Error != "" {
		p.Field("Card", "processor card; "+i.Error)
		return
	}
	p.Field("Card", fmt.Sprintf("processor card, %s convention, %s mode", i.Convention, pick(i.Specific, "specific", "negotiable")))
	p.Field("Protocols", strings.Join(i.Protocols, ", "))
	p.Field("Fastest speed", fmt.Sprintf("F=%d D=%d, extra guard time %d", i.F, i.D, i.GuardTime))
	if i.Rate != 0 {
		p.Field("Agreed speed", fmt.Sprintf("%d bit/s", i.Rate))
	}
	if i.WI != 0 {
		p.Field("T=0", fmt.Sprintf("WI %d", i.WI))
	}
	if t := i.T1; t != nil {
		p.Field("T=1", fmt.Sprintf("IFSC %d, BWI %d, CWI %d, %s", t.IFSC, t.BWI, t.CWI, t.Checksum))
	}
	if len(i.Voltages) > 0 {
		p.Field("Voltages", strings.Join(i.Voltages, ", "))
	}
	p.Field("Historical bytes", fmt.Sprintf("%v  %+q", i.Historical, string(i.Historical)))
	for _, flaw := range i.Flaws {
		p.Field("Flaw", flaw)
	}
}
