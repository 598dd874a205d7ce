package audit

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/verify"
)

// WriteSARIF writes the findings in SARIF 2.1.0, as those of a version of unwind64.
func (a *Audit) WriteSARIF(out *text.JSON, version string) {
	w := sarifWriter{JSON: out, version: version}
	w.folder, _ = os.Getwd() // without it, paths stay absolute
	// An address counts from its parent: an image, or a section of an object.
	type parent struct {
		file    *checkedFile
		section string
	}
	byParent := groupBy(findingsOf(a.files), func(f placedFinding) parent { return parent{f.file, f.section} })
	w.Object("", func() {
		w.String("$schema", "https://json.schemastore.org/sarif-2.1.0.json")
		w.String("version", "2.1.0")
		w.single("runs", func() {
			w.Object("tool", func() { w.Object("driver", w.driver) })
			w.single("invocations", func() { w.invocation(a.unchecked) })
			text.Objects(out, "addresses", byParent, func(group *[]placedFinding) { w.parentAddress((*group)[0]) })
			w.Array("results", func() {
				for parentIndex, group := range byParent {
					for _, f := range group {
						w.Object("", func() { w.result(f, parentIndex) })
					}
				}
			})
		})
	})
}

type sarifWriter struct {
	*text.JSON
	version string
	folder  string // the current one, which code scanning takes for the repository's root
}

// single writes an array of one object.
func (w sarifWriter) single(key string, fields func()) { w.Array(key, func() { w.Object("", fields) }) }

// sarifEscapes keeps a name from being read as a link or a placeholder.
var sarifEscapes = strings.NewReplacer(`\`, `\\`, "[", `\[`, "]", `\]`, "{", "{{", "}", "}}")

func (w sarifWriter) message(key, s string) {
	w.Object(key, func() { w.String("text", sarifEscapes.Replace(text.Plain(s))) })
}

func (w sarifWriter) driver() {
	w.String("name", "unwind64")
	w.String("version", w.version)
	text.Objects(w.JSON, "rules", verify.Rules(), func(r *verify.Rule) {
		w.String("id", r.Name)
		w.message("shortDescription", r.Summary)
		w.message("fullDescription", r.Summary+" "+r.Fix)
		w.message("help", r.Fix)
		w.Object("defaultConfiguration", func() { w.String("level", string(r.Severity)) })
	})
}

func (w sarifWriter) invocation(unchecked []string) {
	w.Bool("executionSuccessful", len(unchecked) == 0)
	text.Objects(w.JSON, "toolExecutionNotifications", unchecked, func(cause *string) {
		w.String("level", "error")
		w.message("message", *cause)
	})
}

func (w sarifWriter) parentAddress(f placedFinding) {
	if f.section == "" {
		w.String("kind", "module")
		w.String("name", f.file.label())
		return
	}
	w.String("kind", "section")
	w.String("name", f.section)
	w.String("fullyQualifiedName", f.file.label()+"!"+f.section)
}

// result places a finding in its source if that is known, and then gives the binary as a related place.
func (w sarifWriter) result(f placedFinding, parentIndex int) {
	inBinary := func() {
		w.place(f.file.path, 1) // GitHub requires a line, even of a binary
		w.Object("address", func() {
			w.Int("relativeAddress", int64(f.Address))
			w.Int("parentIndex", int64(parentIndex))
		})
	}
	primary := inBinary
	if f.position.Line != 0 {
		primary = func() { w.place(f.position.File, f.position.Line) }
	}
	w.String("ruleId", f.Rule)
	w.String("level", string(f.Severity))
	w.message("message", fmt.Sprintf("In %s: %s. %s", f.subject(), f.Message, f.Fix))
	w.single("locations", func() {
		w.Object("physicalLocation", primary)
		w.single("logicalLocations", func() {
			w.String("fullyQualifiedName", f.subject())
			w.String("kind", "function")
		})
	})
	if f.position.Line != 0 {
		w.single("relatedLocations", func() { w.Object("physicalLocation", inBinary) })
	}
	w.Object("partialFingerprints", func() { w.String("unwind64/v1", f.key.File+"|"+f.key.Function) })
}

func (w sarifWriter) place(path string, line uint32) {
	w.Object("artifactLocation", func() { w.String("uri", fileURI(path, w.folder)) })
	w.Object("region", func() { w.Int("startLine", int64(line)) })
}

var absolutePath = regexp.MustCompile(`^([A-Za-z]:)?/`)

// fileURI makes a path relative if it lies in a folder. Debug data may have a path of any system.
func fileURI(path, folder string) string {
	relative, err := filepath.Rel(folder, path)
	if err == nil && filepath.IsLocal(relative) {
		path = relative
	}
	u := url.URL{Path: strings.ReplaceAll(path, `\`, "/")}
	if absolutePath.MatchString(u.Path) {
		u.Scheme, u.Path = "file", "/"+strings.TrimPrefix(u.Path, "/")
	}
	return u.String()
}
