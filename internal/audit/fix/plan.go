package fix

import (
	"slices"

	"github.com/unwind64/unwind64/internal/audit"
	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/rules/repair"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/verify"
)

// rulesOfForm are broken by records that may well be true, and that Windows or its tools reject all the same.
var rulesOfForm = []string{
	"misaligned-record", "unknown-version", "malformed-record", "endless-chain", "chained-frame", "frame-header",
	"code-order", "misaligned-offset", "malformed-epilog",
}

// Plan checks an image or object, and returns what to change in it, with the check's report.
func Plan(f *inspect.File, documentedOnly bool) (*repair.Plan, *verify.Report, error) {
	report, err := verify.Check(f.File, verify.Options{Starts: audit.StartsIn(f.PDB())})
	if err != nil {
		return nil, nil, err
	}
	var faults []repair.Fault
	for _, finding := range report.Findings {
		ofNoFunction := slices.Contains([]string{"damaged-file", "packed-image", "unchecked-code"}, finding.Rule)
		if !ofNoFunction {
			faults = append(faults, repair.Fault{Function: finding.Function, OfForm: isMalformed(finding)})
		}
	}
	options := repair.Options{DocumentedOnly: documentedOnly}
	for _, s := range f.Sections {
		if s.Executable {
			options.Search = append(options.Search, repair.Range{Begin: s.RVA, End: s.RVA + uint32(len(f.Bytes(s.RVA)))})
		}
	}
	return repair.Make(table.Sorted(f.File), faults, options), report, nil
}

func isMalformed(f verify.Finding) bool {
	return f.Severity == verify.Error && slices.Contains(rulesOfForm, f.Rule)
}
