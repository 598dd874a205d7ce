package compare

import (
	"bufio"
	"bytes"
	"fmt"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/audit/directive"
	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/rules/repair"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/verify"
)

// undescribed are functions as people write them. Each word is an instruction.
var undescribed = [][2]string{
	{"plain", "53 4883ec30 0f29742420 ffd1 0f28742420 4883c430 5b c3"},
	{"large", "4881ec08100000 48895c2420 31db ffd1 488b5c2420 4881c408100000 c3"},
	{"aligned", "55 4889e5 4883e4e0 4883ec20 ffd1 4889ec 5d c3"},
	{"two_frames", "53 31db 5b 31c0 56 57 31f6 5f 5e c3"},
	{"looping", "53 4883ec20 ffd1 85c0 740a 56 57 31f6 5f 5e ffc8 ebf2 4883c420 5b c3"},
	{"saved_rsp", "4989e3 4883ec40 4883e4e0 4c895c2420 ffd1 488b642420 c3"},
	{"odd_vector", "0f29742408 0f57f6 0f28742408 c3"},
}

// An assembler makes an object from lines of bytes.
type assembler struct {
	dialect                string
	command                []string // without the object and the source
	head, tail, label, raw string
}

var assemblers = []assembler{
	{"gas", []string{"x86_64-w64-mingw32-as", "-o"}, ".text\n", "", ".globl %s\n%[1]s:\n", ".byte %d\n"},
	{
		"gas", []string{"llvm-mc-22", "-triple", "x86_64-pc-windows-msvc", "-filetype", "obj", "-o"},
		".text\n", "", ".globl %s\n%[1]s:\n", ".byte %d\n",
	},
	{"masm", []string{"llvm-ml-22", "-m64", "/c", "/Fo"}, ".code\n", "END\n", "PUBLIC %s\n%[1]s:\n", "DB %d\n"},
	{"nasm", []string{"nasm", "-Werror", "-fwin64", "-o"}, "section .text\n", "", "global %s\n%[1]s:\n", "db %d\n"},
}

var placed = regexp.MustCompile(`^(\s*[^\s#;][^#;]*)[#;] (before|after) +(0x[0-9a-f]+) `)

// source returns the functions with each printed line put where its comment says, and the others at the end.
func (a *assembler) source(printed string) string {
	places, rest := map[string]string{}, ""
	for line := range strings.Lines(printed) {
		if m := placed.FindStringSubmatch(line); m != nil {
			places[fmt.Sprint(m[2], synth.Must(strconv.ParseUint(m[3], 0, 32)))] += line
		} else {
			rest += line
		}
	}
	source, offset := bytes.NewBufferString(a.head), 0
	for _, function := range undescribed {
		if !strings.Contains(printed, function[0]+" PROC") {
			fmt.Fprintf(source, a.label, function[0])
		}
		for instruction := range strings.FieldsSeq(function[1]) {
			source.WriteString(places[fmt.Sprint("before", offset)])
			for _, b := range synth.Hex(instruction) {
				fmt.Fprintf(source, a.raw, b)
			}
			source.WriteString(places[fmt.Sprint("after", offset)])
			offset += len(instruction) / 2
		}
	}
	return source.String() + rest + a.tail
}

func (a *assembler) assemble(t *testing.T, printed string) *inspect.File {
	folder := t.TempDir()
	synth.Write(t, folder, "a.asm", []byte(a.source(printed)))
	cmd := tool(t, a.command[0], a.command[1:]...)
	cmd.Args, cmd.Dir = append(cmd.Args, "a.obj", "a.asm"), folder
	mustRun(t, cmd)
	return open(t, filepath.Join(folder, "a.obj"))
}

func planAll(file *inspect.File) *repair.Plan {
	var faults []repair.Fault
	for _, function := range undescribed {
		faults = append(faults, repair.Fault{Function: synth.Must(file.Resolve(function[0]))[0]})
	}
	return repair.Make(file.Names.Table(), faults, repair.Options{})
}

func TestDirectivesAssemble(t *testing.T) {
	for _, a := range assemblers {
		t.Run(a.command[0], func(t *testing.T) {
			before := a.assemble(t, "")
			plan := planAll(before)
			if len(plan.Repairs) != len(undescribed) || len(plan.Left) > 0 {
				t.Fatalf("%d repairs, and left are %+v", len(plan.Repairs), plan.Left)
			}
			// llvm-ml has no IMAGEREL. In an object, whose base is 0, a plain address reads the same.
			after := a.assemble(t, strings.ReplaceAll(a.print(t, before, plan), "IMAGEREL ", ""))
			for _, finding := range synth.Must(verify.Check(after.File, verify.Options{})).Findings {
				if finding.Severity == verify.Error {
					t.Errorf("%s: %+v", after.Describe(finding.Address), finding)
				}
			}
			requirePlanned(t, before, after, plan)
		})
	}
}

// requirePlanned requires that the assembler has made the very entries and records of a plan.
func requirePlanned(t *testing.T, before, after *inspect.File, plan *repair.Plan) {
	code := synth.Must(after.Resolve(undescribed[0][0]))[0]
	for _, r := range plan.Repairs {
		for _, want := range r.Add {
			begin := code + before.Shown(want.Begin)
			got, _ := after.Names.Table().Lookup(begin)
			if want.Info.IsChained() {
				want.Info.Chained, _ = after.Names.Table().Lookup(code + before.Shown(r.Add[want.Parent].Begin))
			}
			sameRecord := bytes.HasPrefix(after.Bytes(got.UnwindInfo), synth.Must(want.Info.Append(nil)))
			if got.Begin != begin || got.End-got.Begin != want.End-want.Begin || !sameRecord {
				t.Errorf("%s: got %x, want %+v", before.Describe(want.Begin), got, want)
			}
		}
	}
}

func TestDirectivesHaveSourceLines(t *testing.T) {
	for flag, a := range map[string]assembler{"--gdwarf-4": assemblers[0], "-gcv8": assemblers[3]} {
		t.Run(a.command[0], func(t *testing.T) {
			folder := t.TempDir()
			source := a.head + fmt.Sprintf(a.label, "plain") + "nop\npushfq\npopfq\nret\n"
			synth.Write(t, folder, "a.asm", []byte(source))
			cmd := tool(t, a.command[0], a.command[1:]...)
			cmd.Args, cmd.Dir = append(cmd.Args, "a.obj", flag, "a.asm"), folder
			mustRun(t, cmd)
			file := open(t, filepath.Join(folder, "a.obj"))
			faults := []repair.Fault{{Function: synth.Must(file.Resolve("plain"))[0]}}
			printed := a.print(t, file, repair.Make(file.Names.Table(), faults, repair.Options{}))
			if !regexp.MustCompile(`after +0x1 +pushfq +\S*a\.asm:5\n`).MatchString(printed) {
				t.Errorf("line 5 is not beside the push:\n%s", printed)
			}
		})
	}
}

func (a *assembler) print(t *testing.T, file *inspect.File, plan *repair.Plan) string {
	var printed strings.Builder
	out := bufio.NewWriter(&printed)
	if err := synth.Must(directive.DialectNamed(a.dialect)).Write(out, file, plan); err != nil || out.Flush() != nil {
		t.Fatal(err)
	}
	return printed.String()
}
