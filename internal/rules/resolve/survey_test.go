package resolve

import (
	"os"
	"reflect"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
)

func requireSameSurveys(t *testing.T, name string, image table.Image) {
	t.Helper()
	short, long, sorted := new(Function), &Function{judgesAll: true}, table.Sorted(image)
	for _, entry := range sorted.Entries() {
		if got, want := short.survey(sorted, entry.Begin), long.survey(sorted, entry.Begin); !reflect.DeepEqual(got, want) {
			t.Fatalf("%s: the function at %#x has %v, want %v", name, entry.Begin, got, want)
		}
	}
}

// TestSurveysEqualTheLongWay also reads the corpus's images, if CORPUS is set.
func TestSurveysEqualTheLongWay(t *testing.T) {
	for name, body := range map[string]string{
		"two are lost in turn":    "31 db 90 31 db 90 31 f6 90 90",
		"one is pushed, and back": "53 31 db 90 90 48 8b 1c 24 90 90",
		"its slot is overwritten": "53 31 db 90 90 48 89 04 24 90 90",
		"its copy moves":          "48 89 d9 31 db 90 48 89 ca 31 c9 90 31 d2 90 90",
		"the frame register goes": "31 db 90 90 31 ed 90 90",
		"paths meet":              "74 04 31 f6 90 90 31 db 90 90",
	} {
		requireSameSurveys(t, name, build([][2]string{{"55 48 89 e5 " + body + " cc", v8Frame}}))
	}
	for _, path := range synth.FixturesAndCorpus() {
		if image, err := pecoff.Parse(synth.Must(os.ReadFile(path))); err == nil {
			requireSameSurveys(t, path, image)
		}
	}
}
