package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
)

type frame struct {
	Offset    string            `json:"offset"`
	Registers map[string]string `json:"registers"`
}

func score(args []string) error {
	flags := flag.NewFlagSet("score", flag.ExitOnError)
	level := flags.String("compare", "all",
		"rip (return addresses), gpr (also rsp and nonvolatile registers) or all (also xmm6-15)")
	least := flags.Float64("min", 0, "fail below this percentage of exact stacks")
	module := flags.String("module", "", "score only the steps that begin in this module")
	show := flags.Int("show", 10, "wrong stacks to print")
	_ = flags.Parse(args)
	if flags.NArg() != 2 || !slices.Contains([]string{"rip", "gpr", "all"}, *level) {
		return errors.New(usage)
	}
	truth, err := readTruth(flags.Arg(0))
	if err != nil {
		return err
	}
	walks, err := readWalks(flags.Arg(1))
	if err != nil {
		return err
	}
	if *module != "" {
		truth = within(truth, *module)
	}
	if len(truth) == 0 {
		return fmt.Errorf("%s has no stack to score", flags.Arg(0))
	}
	wrong, callers := 0, 0
	for _, t := range truth {
		callers += len(t.Callers)
		if fault := firstFault(t, walks[t.ID], *level); fault != "" {
			wrong++
			if wrong <= *show {
				fmt.Printf("thread %d at %s [%s]: %s\n", t.ID, t.Site, t.Code, fault)
			}
		}
	}
	percent := 100 * float64(len(truth)-wrong) / float64(len(truth))
	fmt.Printf("%d of %d stacks exact (%.2f%%), %d known callers\n", len(truth)-wrong, len(truth), percent, callers)
	if percent < *least {
		return fmt.Errorf("fewer than %g%% of the stacks are exact", *least)
	}
	return nil
}

func readTruth(path string) ([]Thread, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var truth []Thread
	if err := json.Unmarshal(data, &truth); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return truth, nil
}

// within keeps the threads stopped in a module, each up to its first caller outside it.
func within(truth []Thread, module string) []Thread {
	var kept []Thread
	outside := func(c Caller) bool { return !strings.HasPrefix(c.Site, module+"+") }
	for _, t := range truth {
		if strings.HasPrefix(t.Site, module+"+") {
			if i := slices.IndexFunc(t.Callers, outside); i >= 0 {
				t.Callers = t.Callers[:i+1]
			}
			kept = append(kept, t)
		}
	}
	return kept
}

// firstFault describes the innermost known caller that the walk got wrong.
func firstFault(t Thread, walk []frame, level string) string {
	from := t.Site
	for i, want := range t.Callers {
		if i+1 >= len(walk) {
			return fmt.Sprintf("the walk ends at %s; its caller is %s", from, want.Site)
		}
		got := walk[i+1]
		// minidump-stackwalk gives a caller's offset as the return address less one.
		if rip := number(want.Registers["rip"]); number(got.Offset) != rip && number(got.Offset) != rip-1 {
			return fmt.Sprintf("the caller of %s is %s (%#x), not %s", from, want.Site, rip, got.Offset)
		}
		for _, name := range slices.Sorted(maps.Keys(want.Registers)) {
			if level == "rip" || (level == "gpr" && strings.HasPrefix(name, "xmm")) {
				continue
			}
			if value, ok := got.Registers[name]; !ok || digits(value) != digits(want.Registers[name]) {
				return fmt.Sprintf("%s in the caller of %s is %s, not %s",
					name, from, want.Registers[name], cmp.Or(value, "missing"))
			}
		}
		from = want.Site
	}
	return ""
}

// readWalks reads minidump-stackwalk's JSON, or lines of "thread-id rip rip ..." in hexadecimal.
func readWalks(path string) (map[uint32][]frame, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	walks := map[uint32][]frame{}
	if !bytes.HasPrefix(bytes.TrimSpace(data), []byte("{")) {
		for line := range strings.Lines(string(data)) {
			if fields := strings.Fields(line); len(fields) > 0 {
				id := uint32(number(fields[0]))
				for _, rip := range fields[1:] {
					walks[id] = append(walks[id], frame{Offset: rip})
				}
			}
		}
		return walks, nil
	}
	var report struct {
		Threads []struct {
			ID     uint32  `json:"thread_id"`
			Frames []frame `json:"frames"`
		} `json:"threads"`
	}
	if err := json.Unmarshal(data, &report); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	for _, t := range report.Threads {
		walks[t.ID] = t.Frames
	}
	return walks, nil
}

// digits returns a hexadecimal number of any width in one spelling.
func digits(hex string) string {
	return cmp.Or(strings.TrimLeft(strings.TrimPrefix(strings.ToLower(hex), "0x"), "0"), "0")
}

func number(hex string) uint64 {
	n, _ := strconv.ParseUint(digits(hex), 16, 64)
	return n
}
