package audit

import (
	"fmt"
	"net/url"
	"path/filepath"
	"strings"

	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/verify"
)

// WriteSARIF writes the findings in SARIF 2.1.0, as those of a version of unwind64.
func (a *Audit) WriteSARIF(out *text.JSON, version string) {
	w := sarifWriter{out, version}
	w.Object("", func() {
		w.String("$schema", "https://json.schemastore.org/sarif-2.1.0.json")
		w.String("version", "2.1.0")
		w.single("runs", func() {
			w.Object("tool", func() { w.Object("driver", w.driver) })
			w.single("invocations", func() { w.Bool("executionSuccessful", !a.Incomplete) })
			w.Array("results", func() {
				for _, file := range a.files {
					for _, f := range file.findings {
						w.Object("", func() { w.result(&file, &f) })
					}
				}
			})
		})
	})
}

type sarifWriter struct {
	*text.JSON
	version string
}

// single writes an array of one object.
func (w sarifWriter) single(key string, fields func()) { w.Array(key, func() { w.Object("", fields) }) }

func (w sarifWriter) message(key, s string) { w.Object(key, func() { w.String("text", s) }) }

func (w sarifWriter) driver() {
	w.String("name", "unwind64")
	w.String("version", w.version)
	text.Objects(w.JSON, "rules", verify.Rules(), func(r *verify.Rule) {
		w.String("id", r.Name)
		w.message("shortDescription", r.Summary)
		w.message("help", r.Fix)
		w.Object("defaultConfiguration", func() { w.String("level", string(r.Severity)) })
	})
}

// sarifEscapes keeps a name from being read as a link.
var sarifEscapes = strings.NewReplacer(`\`, `\\`, "[", `\[`, "]", `\]`)

func (w sarifWriter) result(file *checkedFile, f *namedFinding) {
	w.String("ruleId", f.Rule)
	w.String("level", string(f.Severity))
	w.message("message", sarifEscapes.Replace(text.Plain(fmt.Sprintf("In %s: %s. %s", f.subject(), f.Message, f.Fix))))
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
