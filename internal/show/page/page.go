package page

import (
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"io"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/unwind64/unwind64/internal/base/text"
)

var (
	//go:embed *.html
	sources embed.FS
	//go:embed page.css
	styleFile string
	//go:embed filter.js
	scriptFile string
)

// templates are parsed at first use, so that other commands start no slower.
var templates = sync.OnceValue(func() *template.Template {
	// A checkout may have CR LF, which a browser makes LF before it takes the hash.
	style, script := strings.ReplaceAll(styleFile, "\r", ""), strings.ReplaceAll(scriptFile, "\r", "")
	policy := fmt.Sprintf("default-src 'none'; base-uri 'none'; form-action 'none'; style-src %s; script-src %s",
		hashSource(style), hashSource(script))
	return template.Must(template.New("").Funcs(template.FuncMap{
		"policy": func() string { return policy },
		"style":  func() template.CSS { return template.CSS(style) },
		"script": func() template.JS { return template.JS(script) },
		"number": number,
		"count":  count,
		"value":  valueText,
	}).ParseFS(sources, "*.html"))
})

func hashSource(source string) string {
	sum := sha256.Sum256([]byte(source))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

func write(out io.Writer, name string, view any) error {
	return templates().ExecuteTemplate(plainWriter{out}, name, view)
}

// A plainWriter spells out the characters that would hide text or reverse it. It sees the whole page, so
// no field can be forgotten. A template writes each value at once, so no character is cut in two.
type plainWriter struct{ out io.Writer }

func (w plainWriter) Write(data []byte) (int, error) {
	for rest := string(data); rest != ""; {
		end := strings.IndexAny(rest, "\n\t")
		if end < 0 {
			end = len(rest)
		}
		next := min(end+1, len(rest))
		if _, err := io.WriteString(w.out, text.Plain(rest[:end])+rest[end:next]); err != nil {
			return 0, err
		}
		rest = rest[next:]
	}
	return len(data), nil
}

// A fact is a value with its label.
type fact struct {
	Name, Value string
	Code        bool // set in a monospace font
}

type facts []fact

// add leaves out what is not known.
func (f *facts) add(name, value string) {
	if value != "" {
		*f = append(*f, fact{Name: name, Value: value})
	}
}

func (f *facts) addCode(name, value string) {
	if value != "" {
		*f = append(*f, fact{Name: name, Value: value, Code: true})
	}
}

// A list has the items that are shown at once, and the rest, which a browser lays out only on demand.
type list[T any] struct{ First, More []T }

func newList[T any](items []T) list[T] {
	const shownAtOnce = 50
	cut := min(len(items), shownAtOnce)
	return list[T]{items[:cut], items[cut:]}
}

// number writes a count with commas.
func number(n int) string {
	if n < 1000 {
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%s,%03d", number(n/1000), n%1000)
}

// count returns a number with a noun that takes an s.
func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return number(n) + " " + noun + "s"
}

func formatTime(t time.Time, layout string) string {
	if !isDated(t) {
		return ""
	}
	return t.UTC().Format(layout)
}

const (
	dayLayout  = "2 Jan 2006"
	timeLayout = "2 Jan 2006, 15:04:05 UTC"
)

// isDated is false for a dump whose writer left the time at zero.
func isDated(t time.Time) bool { return t.Unix() > 0 }

// baseName returns the last part of a path from any system.
func baseName(path string) string { return path[strings.LastIndexAny(path, `\/`)+1:] }
