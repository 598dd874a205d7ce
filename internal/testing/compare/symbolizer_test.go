package compare

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/handler"
	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/internal/symbols/demangle"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
)

const hiddenLine = 0xf00f00 // and above

type llvmFrame struct {
	FunctionName, FileName string
	Line                   uint32
}

// TestNamesAgreeWithSymbolizer compares every instruction of every function that has debug information.
func TestNamesAgreeWithSymbolizer(t *testing.T) {
	eachImage(t, []string{"conpty.node", "winpty-agent.exe", "kernel32.dll"}, compareNames)
	t.Run("MinGW build", func(t *testing.T) {
		folder := t.TempDir()
		source := synth.Write(t, folder, "words.cpp", []byte(`
#include <algorithm>
#include <iostream>
#include <map>
#include <sstream>
#include <vector>
int main(int, char **argv) {
    std::map<std::string, int> counts;
    std::istringstream text(argv[1]);
    for (std::string word; text >> word;) counts[word]++;
    std::vector<std::pair<std::string, int>> sorted(counts.begin(), counts.end());
    std::sort(sorted.begin(), sorted.end(), [](auto &a, auto &b) { return a.second > b.second; });
    for (auto &[word, count] : sorted) std::cout << word << ' ' << count << '\n';
}`))
		mustRun(t, tool(t, "x86_64-w64-mingw32-g++", "-O2", "-g", source, "-o", source+".exe"))
		compareNames(t, open(t, source+".exe"))
	})
}

func compareNames(t *testing.T, file *inspect.File) {
	functions, _, errs := file.Names.List()
	if len(errs) > 0 || len(functions) == 0 {
		t.Fatalf("%d functions, with the errors %v", len(functions), errs)
	}
	var addresses []uint32
	for _, f := range functions {
		var inst x86.Inst
		for rva := f.Begin; rva < f.End; rva += max(uint32(inst.Len), 1) {
			inst.Decode(file.Bytes(rva))
			addresses = append(addresses, rva)
		}
	}
	checkInlineEdges(t, functions, addresses)
	byMSVC, overloaded := readPDB(t, file)
	empty := readEmptyLines(t, file)
	var shown llvmFrame // the last outer frame in this function whose line LLVM does not give as hidden
	d, accepted := differences{T: t}, map[string]int{}
	for i, theirs := range symbolize(t, file, addresses) {
		location := synth.Must(file.Names.At(addresses[i]))
		if location.Start == addresses[i] {
			shown = llvmFrame{}
		}
		if len(theirs) > 0 && theirs[len(theirs)-1].Line < hiddenLine {
			shown = theirs[len(theirs)-1]
		}
		ours := withoutParameters(location.Frames, theirs, overloaded)
		if last := len(theirs) - 1; last >= 0 && empty[lineAt{addresses[i], theirs[last].Line}] != 0 {
			theirs[last].Line = empty[lineAt{addresses[i], theirs[last].Line}]
			accepted["LLVM gives a line that has no code; the next one is compared"]++
		}
		if reason := explainDifference(file, byMSVC, addresses[i], ours, theirs, shown); reason == "" {
			d.addf("at %#x we have\n%v, and llvm-symbolizer has\n%v", addresses[i], ours, theirs)
		} else {
			accepted[reason]++
		}
	}
	t.Logf("%d functions, %d addresses, %d unexplained: %v", len(functions), len(addresses), d.count, accepted)
}

var (
	procedureLine = regexp.MustCompile("S_[GL]PROC32 .*?`(.*)`")
	typeLine      = regexp.MustCompile("type = `(0x[0-9A-F]+) .*debug start")
	parameterList = regexp.MustCompile(`^\(.*\)( ?(const|volatile|&))*$`)
)

// readPDB asks LLVM whether MSVC compiled any of the PDB beside an image, and which names have
// procedures of several types there.
func readPDB(t *testing.T, file *inspect.File) (byMSVC bool, overloaded map[string]bool) {
	if file.PDB() == nil {
		return false, nil
	}
	pdb := strings.TrimSuffix(file.Path, filepath.Ext(file.Path)) + ".pdb"
	name, types, overloaded := "", map[string]string{}, map[string]bool{}
	for line := range lines(t, tool(t, "llvm-pdbutil-22", "dump", "--symbols", pdb)) {
		byMSVC = byMSVC || strings.Contains(line, "Ver = Microsoft (R) Optimizing Compiler")
		if match := procedureLine.FindStringSubmatch(line); match != nil {
			name = match[1]
		}
		if match := typeLine.FindStringSubmatch(line); match != nil {
			if types[name] != "" && types[name] != match[1] {
				overloaded[name] = true
			}
			types[name] = match[1]
		}
	}
	return byMSVC, overloaded
}

type lineAt struct{ rva, line uint32 }

var (
	lineBlock = regexp.MustCompile(`^ *([0-9A-F]{4}):[0-9A-F]{8}-`)
	lineEntry = regexp.MustCompile(`(\d+) ([0-9A-F]{8})\b`)
)

// readEmptyLines asks LLVM for the lines of a PDB that start where a later one does, and gives the last for each.
// Its symbolizer takes the first, and DIA, Breakpad and dump_syms the last.
func readEmptyLines(t *testing.T, file *inspect.File) map[lineAt]uint32 {
	if file.PDB() == nil {
		return nil
	}
	pdb := strings.TrimSuffix(file.Path, filepath.Ext(file.Path)) + ".pdb"
	empty := map[lineAt]uint32{}
	var base uint32
	var first lineAt
	for line := range lines(t, tool(t, "llvm-pdbutil-22", "dump", "-l", pdb)) {
		if match := lineBlock.FindStringSubmatch(line); match != nil {
			base, first = file.Sections[synth.Must(strconv.Atoi(match[1]))-1].RVA, lineAt{}
			continue
		}
		for _, match := range lineEntry.FindAllStringSubmatch(line, -1) {
			number, offset := synth.Must(strconv.Atoi(match[1])), synth.Must(strconv.ParseUint(match[2], 16, 32))
			if at := (lineAt{base + uint32(offset), uint32(number)}); at.rva == first.rva {
				empty[first] = at.line
			} else {
				first = at
			}
		}
	}
	return empty
}

// withoutParameters drops the parameter list of each overloaded procedure, inlined or not.
// LLVM gives none from a PDB.
func withoutParameters(ours []symbol.Frame, theirs []llvmFrame, overloaded map[string]bool) []symbol.Frame {
	ours = slices.Clone(ours)
	for depth := 1; depth <= min(len(ours), len(theirs)); depth++ { // from the outside, since LLVM may lose inner calls
		frame, name := &ours[len(ours)-depth], theirs[len(theirs)-depth].FunctionName
		rest, hasName := strings.CutPrefix(frame.Name, name)
		if hasName && overloaded[name] && parameterList.MatchString(rest) {
			frame.Name = name
		}
	}
	return ours
}

// symbolize returns llvm-symbolizer's frames for each address, or nil from where it crashes
// to the end of that function.
func symbolize(t *testing.T, file *inspect.File, addresses []uint32) [][]llvmFrame {
	const batch = 2000
	style := "--functions=linkage"
	if file.PDB() != nil { // only a PDB has qualified names that are not mangled
		style = "--functions=short"
	}
	var answers [][]llvmFrame
	for len(answers) < len(addresses) {
		var input strings.Builder
		end := min(len(answers)+batch, len(addresses))
		for _, rva := range addresses[len(answers):end] {
			fmt.Fprintf(&input, "%#x\n", rva)
		}
		cmd := tool(t, "llvm-symbolizer-22", "--output-style=JSON", "--relative-address", "--no-demangle",
			"--no-debuginfod", style, "--obj", file.Path)
		cmd.Stdin, cmd.Env = strings.NewReader(input.String()), append(os.Environ(), "LLVM_DISABLE_SYMBOLIZATION=1")
		out, err := cmd.Output()
		for line := range bytes.Lines(out) {
			var answer struct{ Symbol []llvmFrame }
			if err := json.Unmarshal(line, &answer); err != nil {
				t.Fatal(err)
			}
			answers = append(answers, answer.Symbol)
		}
		if len(answers) < end {
			if cmd.ProcessState.ExitCode() != -1 {
				t.Fatalf("%s: %v", cmd, err)
			}
			start := func(i int) uint32 { return synth.Must(file.Names.At(addresses[i])).Start }
			for crashed := start(len(answers)); len(answers) < len(addresses) && start(len(answers)) == crashed; {
				answers = append(answers, nil)
			}
		}
	}
	return answers
}

func samePosition(ours symbol.Frame, theirs llvmFrame) bool {
	clean := func(file string) string { return path.Clean(strings.ReplaceAll(file, `\`, "/")) }
	return ours.Line == theirs.Line && (ours.Line == 0 || strings.HasSuffix(clean(theirs.FileName), clean(ours.File)))
}

func sameName(ours symbol.Frame, theirs llvmFrame) bool {
	return ours.Name == theirs.FunctionName || ours.Name == demangle.Name(theirs.FunctionName)
}

// explainDifference returns "equal", the reason why a difference is accepted, or "".
func explainDifference(
	file *inspect.File, byMSVC bool, rva uint32, ours []symbol.Frame, theirs []llvmFrame, shown llvmFrame,
) string {
	if theirs == nil {
		return "LLVM crashes in this function"
	}
	outer, theirOuter := ours[len(ours)-1], theirs[len(theirs)-1]
	positions := slices.EqualFunc(ours, theirs, samePosition)
	outerChain := len(theirs) <= len(ours) && slices.EqualFunc(ours[len(ours)-len(theirs):], theirs, sameName)
	switch {
	case positions && slices.EqualFunc(ours, theirs, sameName):
		return "equal"
	case theirOuter.FunctionName == "" && outer.Line == 0:
		return "LLVM does not name thunks"
	case positions && file.PDB() == nil && slices.EqualFunc(ours[:len(ours)-1], theirs[:len(ours)-1], sameName) &&
		isLabelOf(file, rva, theirOuter.FunctionName):
		return "LLVM takes the outer name from the COFF symbol, such as f.cold, an alias or a local label"
	case !byMSVC:
		// Clang's PDBs must agree in full. Only MSVC writes the annotation that LLVM misreads.
	case positions && theirs[0].FunctionName == "<unknown UDT>":
		return "LLVM does not follow an id to another compiland"
	case theirs[0].FunctionName == "<unknown UDT>" && samePosition(outer, theirOuter) && len(theirs) <= len(ours) &&
		slices.EqualFunc(ours[len(ours)-len(theirs)+1:], theirs[1:], sameName):
		return "LLVM loses an inlined range, and does not follow an id to another compiland"
	case outerChain && theirOuter.Line >= hiddenLine && samePosition(outer, shown):
		return "LLVM prints the marker of a hidden line as a number, where we give the line before it"
	case outerChain && samePosition(outer, theirOuter):
		// The range before a "code length and offset" annotation is lost, or gets the next range's line.
		return "LLVM loses an inlined range"
	default:
		return explainOuterDifference(file, rva, outer, theirOuter)
	}
	return ""
}

func isLabelOf(file *inspect.File, rva uint32, name string) bool {
	start := synth.Must(file.Names.At(rva)).Start
	isLabel := func(s pecoff.Symbol) bool { return s.RVA == start && s.Name == name }
	return strings.HasPrefix(name, ".") || slices.ContainsFunc(synth.Must(file.Symbols()), isLabel)
}

func explainOuterDifference(file *inspect.File, rva uint32, ours symbol.Frame, theirs llvmFrame) string {
	const tiny = 8
	f, sharers := synth.Must(file.PDB().FunctionAt(rva)), 0
	for label := range file.PDB().Labels() {
		if label.RVA == f.Begin {
			sharers++
		}
	}
	positions := map[symbol.Position]bool{}
	for address := f.Begin; address < f.End; address++ {
		frames := f.Frames(address)
		positions[frames[len(frames)-1].Position] = true
	}
	// Funclets and static functions have no public names to count.
	mayBeFolded := sharers == 0 || f.End-f.Begin <= tiny
	isForeign := !sameName(ours, theirs) || !positions[symbol.Position{File: theirs.FileName, Line: theirs.Line}]
	if sharers > 1 || (mayBeFolded && isForeign) {
		return "identical functions were folded, and LLVM mixes their names and lines"
	}
	for position := range positions {
		if position.File != ours.File && position.File != "" && sameName(ours, theirs) {
			return "the function has lines in several files, and LLVM does not merge their blocks"
		}
	}
	return ""
}

// checkInlineEdges is a check of inlined ranges that does not rest on LLVM: they start where instructions do.
func checkInlineEdges(t *testing.T, functions []*symbol.Function, instructions []uint32) {
	for _, f := range functions {
		for _, call := range f.Inlines {
			for _, r := range call.Ranges {
				if _, at := slices.BinarySearch(instructions, r.Begin); !at {
					t.Errorf("%s in %s starts at %#x, within an instruction", call.Name, f.Name, r.Begin)
				}
			}
		}
	}
}

func TestHandlersAreIdentifiedWithoutNames(t *testing.T) {
	eachImage(t, []string{"*.exe", "*.node", "libvips-42.dll"}, func(t *testing.T, file *inspect.File) {
		blind, kinds := handler.NewDecoder(file.File, nil), map[string]int{}
		var r table.Record
		for _, entry := range file.Functions() {
			if r.Read(file, entry) != nil || !r.Info.HasHandler() {
				continue
			}
			inferred, named := blind.Identify(r.Info.Handler), file.Handlers.Identify(r.Info.Handler)
			if inferred.Kind != named.Kind {
				t.Fatalf("the handler at %#x is %s by the PDB, and %s without it", r.Info.Handler, named.Kind, inferred.Kind)
			}
			_, err := blind.Decode(entry, r.Info.Handler, r.HandlerData())
			if err != nil && inferred.Kind != handler.Unknown {
				t.Errorf("the function at %#x: %v", entry.Begin, err)
			}
			if inferred.Kind == handler.Unknown {
				inferred.Kind += handler.Kind(fmt.Sprintf(" at %#x", r.Info.Handler))
			}
			kinds[string(inferred.Kind)]++
		}
		t.Log(kinds)
	})
}
