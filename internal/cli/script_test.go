package cli

import (
	"flag"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

var update = flag.Bool("update", false, "rewrite the golden output in testdata")

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"unwind64": func() { os.Exit(Main()) }})
}

// TestScripts runs the command as users do. In a script, $ROOT is the repository, and:
//
//	status N ARG...      runs unwind64 and requires that exit status
//	keepframes N IN OUT  copies a walk's text or pretty JSON with only the first N frames of each stack
func TestScripts(t *testing.T) {
	root, err := filepath.Abs("../..")
	if err != nil {
		t.Fatal(err)
	}
	testscript.Run(t, testscript.Params{
		Dir:           "testdata/script",
		UpdateScripts: *update,
		Setup: func(env *testscript.Env) error {
			env.Setenv("ROOT", root)
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"status": requireStatus, "keepframes": keepFrames,
		},
	})
}

func requireStatus(ts *testscript.TestScript, _ bool, args []string) {
	got := "exit status 0"
	if err := ts.Exec("unwind64", args[1:]...); err != nil {
		got = err.Error()
	}
	if got != "exit status "+args[0] {
		ts.Fatalf("got %s, want %s", got, args[0])
	}
}

var (
	textFrame = regexp.MustCompile(`(?m)^ *(\d+)  .*\n`)
	jsonFrame = regexp.MustCompile(`(?s),\n +\{\n +"frame": (\d+),.*?"registers": \{.*?\}\n +\}`)
	endOfWalk = regexp.MustCompile(`(?m)^ +(\(.*\)|"stop_reason".*|"frame_count".*)\n`)
)

// keepFrames keeps the junk that a scan finds past a thread's root out of golden
// files, and with it how the walk ended. What it drops must be marked as a guess.
func keepFrames(ts *testscript.TestScript, _ bool, args []string) {
	kept, walk := synth.Must(strconv.Atoi(args[0])), ts.ReadFile(args[1])
	for pattern, mark := range map[*regexp.Regexp]string{textFrame: "[guess: ", jsonFrame: `"guess": true`} {
		walk = pattern.ReplaceAllStringFunc(walk, func(frame string) string {
			if synth.Must(strconv.Atoi(pattern.FindStringSubmatch(frame)[1])) < kept {
				return frame
			}
			if !strings.Contains(frame, mark) {
				ts.Fatalf("a false frame is shown as certain: %s", frame)
			}
			return ""
		})
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[2]), []byte(endOfWalk.ReplaceAllString(walk, "")), 0o666))
}
