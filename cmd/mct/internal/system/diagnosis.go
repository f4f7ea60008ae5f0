package system

import (
	"slices"

	"ifdmct/cmd/mct/internal/display"
)

// Diagnosis is the report of `mct doctor`. The report of `mct selftest` includes it.
type Diagnosis struct {
	OK       bool      `json:"ok"`
	Findings []Finding `json:"findings"`
}

// NewDiagnosis collects the findings of Examine. The diagnosis is OK if none of them is a problem.
func NewDiagnosis(findings []Finding) Diagnosis {
	return Diagnosis{OK: !slices.ContainsFunc(findings, func(f Finding) bool { return f.Problem }), Findings: findings}
}

// Text lists each finding with its remedy.
func (d Diagnosis) Text(p *display.Page) {
	for _, f := range d.Findings {
		kind := "Note"
		if f.Problem {
			kind = "Problem"
		}
		p.Linef("%s: %s.", kind, f.Message)
		p.Linef("  %s.", f.Remedy)
	}
	if d.OK {
		p.Linef("No problem found.")
	}
}
