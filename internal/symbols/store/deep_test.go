package store

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestFoldersAreSearchedInDepth(t *testing.T) {
	for _, c := range []struct {
		prefix, name, marker string
		found, metBound      bool
	}{
		{name: "bin/Release/APP.dll", found: true},
		{name: "out/symbols/app.dll/0ABC1f/app.dll", found: true},
		{name: strings.Repeat("a/", 8) + "app.dll", found: true},
		{name: strings.Repeat("a/", 9) + "app.dll", metBound: true},
		{name: "other.dll/1234/app.dll"},
		{name: "bin/app.dll", marker: "pingme.txt"},
		{name: "bin/app.dll", prefix: "srv*"},
	} {
		root := t.TempDir()
		synth.Write(t, root, c.name, []byte(content))
		synth.Write(t, root, "Debug/app.dll", []byte("another build"))
		if c.marker != "" {
			synth.Write(t, root, c.marker, nil)
		}
		result := synth.Must(New(Config{Paths: []string{c.prefix + root}})).Find(t.Context(), "", keyFor("app.dll"))
		metBound := slices.ContainsFunc(result.Misses, func(m Miss) bool { return errors.Is(m.Cause, ErrBound) })
		if (result.Path != "") != c.found || metBound != c.metBound {
			t.Errorf("%+v: %+v", c, result)
		}
	}
}

func TestBoundOnEntriesSparesTheShallowest(t *testing.T) {
	root := t.TempDir()
	for _, name := range []string{"a/deep/one", "b/two", "b/three"} {
		synth.Write(t, root, name, nil)
	}
	below := index{folders: map[string][]string{}}
	below.fill(t.Context(), root, 3)
	if !below.partial || below.folders["two"] == nil || below.folders["one"] != nil {
		t.Errorf("%+v", below)
	}
}

func TestOnlyNamedPathsMustExist(t *testing.T) {
	root := t.TempDir()
	absent, cache := filepath.Join(root, "symblos"), filepath.Join(root, "cache")
	store := synth.Must(New(Config{Paths: []string{root, absent, "cache*" + cache}, Cache: cache}))
	if got := store.Absent(); !slices.Equal(got, []string{absent}) {
		t.Error(got)
	}
}
