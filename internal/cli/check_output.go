package cli

import (
	"cmp"
	"fmt"
	"net/url"
	"path/filepath"
	"strings"

	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/verify"
)

func (k *checkCommand) writeText() {
	colors := k.palette()
	for i := range k.files {
		file := &k.files[i]
		if file.member != "" && file.verified+file.mismatched+len(file.undecided)+len(file.findings) == 0 {
			continue // an import library has thousands of members with no code
		}
		label := text.Plain(file.label())
		tally := map[verify.Severity]int{}
		for _, f := range file.findings {
			tally[f.Severity]++
			paint := colors.yellow
			if f.Severity == verify.Error {
				paint = colors.red
			}
			fmt.Fprintf(k.out, "%s: %#x: %s in %s [%s]\n", label, f.Address, paint(string(f.Severity)), colors.bold(text.Plain(f.subject())), f.Rule)
			if f.position.File != "" {
				fmt.Fprintf(k.out, "  source: %s:%d\n", text.Plain(f.position.File), f.position.Line)
			}
			if f.instruction != "" {
				fmt.Fprintf(k.out, "  at:     %s\n", f.instruction)
			}
			fmt.Fprintf(k.out, "  why:    %s\n  fix:    %s\n", text.Plain(f.Message), f.Fix)
		}
		k.writeUndecided(label, file.undecided)
		fmt.Fprintf(k.out, "%s: %d verified, %d mismatched, %d undecided; %s, %s", label, file.verified, file.mismatched, len(file.undecided),
			count(tally[verify.Error], "error"), count(tally[verify.Warning], "warning"))
		if file.suppressed > 0 {
			fmt.Fprintf(k.out, ", %d left out", file.suppressed)
		}
		k.out.WriteByte('\n')
	}
}

func (k *checkCommand) writeUndecided(label string, entries []undecidedEntry) {
	const shown = 10
	for i, u := range entries {
		if i == shown && !k.symbols.verbose {
			fmt.Fprintf(k.out, "%s: %d more are undecided; --verbose lists them\n", label, len(entries)-shown)
			return
		}
		fmt.Fprintf(k.out, "%s: %#x: undecided: %s\n", label, u.Function, text.Plain(strings.TrimPrefix(u.name+": "+u.Reason, ": ")))
	}
}

func (f *namedFinding) subject() string {
	return cmp.Or(f.name, fmt.Sprintf("the function at %#x", f.Function))
}

func (k *checkCommand) writeJSON() {
	w := text.NewJSON(k.out, k.pretty)
	w.Object("", func() {
		text.Objects(w, "files", k.files, func(file *checkedFile) {
			w.String("path", file.path)
			w.OptionalString("member", file.member)
			w.Int("verified", int64(file.verified))
			w.Int("mismatched", int64(file.mismatched))
			w.Int("undecided", int64(len(file.undecided)))
			w.Int("suppressed", int64(file.suppressed))
			text.Objects(w, "findings", file.findings, func(f *namedFinding) { f.writeJSON(w) })
			text.Objects(w, "undecided_functions", file.undecided, func(u *undecidedEntry) {
				w.Hex("function", uint64(u.Function))
				w.OptionalString("name", u.name)
				w.String("reason", u.Reason)
			})
		})
	})
}

func (f *namedFinding) writeJSON(w *text.JSON) {
	w.Hex("function", uint64(f.Function))
	w.Hex("address", uint64(f.Address))
	w.String("severity", string(f.Severity))
	w.String("rule", f.Rule)
	w.String("message", f.Message)
	w.String("fix", f.Fix)
	w.OptionalString("name", f.name)
	w.OptionalString("section", f.section)
	if w.OptionalString("instruction", f.instruction); f.position.File != "" {
		w.String("file", f.position.File)
		w.Int("line", int64(f.position.Line))
	}
}

func (k *checkCommand) writeSARIF() {
	w := sarifWriter{text.NewJSON(k.out, k.pretty)}
	w.Object("", func() {
		w.String("$schema", "https://json.schemastore.org/sarif-2.1.0.json")
		w.String("version", "2.1.0")
		w.single("runs", func() {
			w.Object("tool", func() { w.Object("driver", w.driver) })
			w.single("invocations", func() { w.Bool("executionSuccessful", !k.failed) })
			w.Array("results", func() {
				for _, file := range k.files {
					for _, f := range file.findings {
						w.Object("", func() { w.result(&file, &f) })
					}
				}
			})
		})
	})
}

type sarifWriter struct{ *text.JSON }

// single writes an array of one object.
func (w sarifWriter) single(key string, fields func()) { w.Array(key, func() { w.Object("", fields) }) }

func (w sarifWriter) text(key, text string) { w.Object(key, func() { w.String("text", text) }) }

func (w sarifWriter) driver() {
	w.String("name", "unwind64")
	w.String("version", buildVersion())
	text.Objects(w.JSON, "rules", verify.Rules(), func(r *verify.Rule) {
		w.String("id", r.Name)
		w.text("shortDescription", r.Summary)
		w.text("help", r.Fix)
		w.Object("defaultConfiguration", func() { w.String("level", string(r.Severity)) })
	})
}

// sarifEscapes keeps a name from being read as a link.
var sarifEscapes = strings.NewReplacer(`\`, `\\`, "[", `\[`, "]", `\]`)

func (w sarifWriter) result(file *checkedFile, f *namedFinding) {
	w.String("ruleId", f.Rule)
	w.String("level", string(f.Severity))
	w.text("message", sarifEscapes.Replace(text.Plain(fmt.Sprintf("In %s: %s. %s", f.subject(), f.Message, f.Fix))))
	w.single("locations", func() {
		w.Object("physicalLocation", func() {
			w.Object("artifactLocation", func() { w.String("uri", fileURI(file.path)) })
			w.Object("address", func() { w.Int("relativeAddress", int64(f.Address)) })
		})
		w.single("logicalLocations", func() {
			w.String("fullyQualifiedName", f.subject())
			w.String("kind", "function")
		})
	})
	w.Object("partialFingerprints", func() { w.String("unwind64/v1", f.key.File+"|"+f.key.Function) })
}

func fileURI(path string) string {
	u := url.URL{Path: filepath.ToSlash(path)}
	if filepath.IsAbs(path) {
		u.Scheme, u.Path = "file", "/"+strings.TrimPrefix(u.Path, "/")
	}
	return u.String()
}
