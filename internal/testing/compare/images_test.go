package compare

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
)

// corpusImages returns our own fixtures, the corpus if $CORPUS names it, and the images in more folders.
func corpusImages(folders []string) map[string]bool {
	folders = append(folders, synth.Path("testdata"), synth.Path("examples"))
	if corpus := os.Getenv("CORPUS"); corpus != "" {
		folders = append(folders, filepath.Join(corpus, "images"), filepath.Join(corpus, "public", "*"))
	}
	paths := map[string]bool{}
	for _, folder := range folders {
		for _, path := range synth.Must(filepath.Glob(filepath.Join(folder, "*.*"))) {
			if target, err := filepath.EvalSymlinks(path); err == nil && filepath.Ext(path) != ".a" {
				paths[target] = true
			}
		}
	}
	return paths
}

// forEachImage runs a test on each x64 image of corpusImages, side by side.
func forEachImage(t *testing.T, folders []string, test func(*testing.T, *pecoff.File)) {
	for path := range corpusImages(folders) {
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Parallel()
			image, err := pecoff.Open(path)
			if err != nil {
				return // it is no x64 image
			}
			defer image.Close() //nolint:errcheck // only read from
			if !image.Object {
				test(t, image)
			}
		})
	}
}
