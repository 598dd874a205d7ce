package synth

import (
	"os"
	"path/filepath"
	"testing"
)

// Path returns where a file of the repository is, such as "testdata/gcc.dll".
func Path(name string) string {
	root := Must(os.Getwd())
	for ; root != filepath.Dir(root); root = filepath.Dir(root) {
		if _, err := os.Stat(filepath.Join(root, "go.mod")); err == nil {
			break
		}
	}
	return filepath.Join(root, name)
}

// FixturesAndCorpus returns the paths of the files in testdata, and of the corpus's images if CORPUS is set.
func FixturesAndCorpus() []string {
	paths := Must(filepath.Glob(Path("testdata/*.*")))
	if corpus := os.Getenv("CORPUS"); corpus != "" {
		paths = append(paths, Must(filepath.Glob(filepath.Join(corpus, "images", "*")))...)
	}
	return paths
}

// Read returns the bytes of a file of the repository.
func Read(tb testing.TB, name string) []byte {
	tb.Helper()
	data, err := os.ReadFile(Path(name))
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

// Write creates a file below a folder, with any folders on the way, and returns its path.
func Write(tb testing.TB, folder, name string, data []byte) string {
	tb.Helper()
	path := filepath.Join(folder, name)
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		tb.Fatal(err)
	}
	if err := os.WriteFile(path, data, 0o666); err != nil {
		tb.Fatal(err)
	}
	return path
}

// Must returns a value, and panics on an error in a test's own setting up.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
