package cli

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
)

// This file has the flags that walk takes so that it can stand in for minidump-stackwalk.

var (
	logLevels   = []string{"off", "error", "warn", "info", "debug", "trace"}
	featureSets = []string{"stable-basic", "stable-all", "unstable-all"}
)

type stackwalkFlags struct {
	verbosity         verbosity
	logFile, features string
	recoverArgs       bool
}

// verbosity is the value of --verbose, whose level is optional.
type verbosity struct {
	cmd   *cobra.Command
	level string
	// After a bare --verbose, next is the index of the argument that follows it.
	isBare bool
	next   int
}

func (v *verbosity) String() string { return v.level }

// Type makes the help show a flag that needs no value.
func (v *verbosity) Type() string { return "bool" }

func (v *verbosity) Set(value string) error {
	v.isBare, v.next = value == "true", v.cmd.Flags().NArg()
	on, err := strconv.ParseBool(value)
	switch {
	case isLogLevel(value):
		v.level = strings.ToLower(value)
	case err != nil:
		return fmt.Errorf("expected one of %s", strings.Join(logLevels, ", "))
	case on:
		v.level = "debug"
	default:
		v.level = "warn"
	}
	return nil
}

func isLogLevel(word string) bool { return slices.Contains(logLevels, strings.ToLower(word)) }

// takeLevel removes the level that follows a bare --verbose from the arguments.
func (v *verbosity) takeLevel(args []string) []string {
	if !v.isBare || v.next >= len(args) || v.next == v.cmd.ArgsLenAtDash() || !isLogLevel(args[v.next]) {
		return args
	}
	// A build folder is often called "debug". It can be a symbol path, but not the dump.
	info, err := os.Stat(args[v.next])
	isPath := err == nil && (v.next > 0 || !info.IsDir())
	if isPath {
		return args
	}
	v.level = strings.ToLower(args[v.next])
	return slices.Concat(args[:v.next], args[v.next+1:])
}

// addStackwalkFlags comes after the other flags and RunE are set, since it extends both.
func (w *walkCommand) addStackwalkFlags(cmd *cobra.Command) {
	s := &stackwalkFlags{verbosity: verbosity{cmd: cmd}}
	flags := cmd.Flags()
	verbose := flags.Lookup("verbose")
	verbose.Value = &s.verbosity
	verbose.Usage += "; or give a level: off or error (no warnings), warn or info, debug or trace"
	flags.StringVar(&s.logFile, "log-file", "", "write warnings and errors to `FILE`")
	flags.BoolVar(&s.recoverArgs, "recover-function-args", false, "the same as --locals")
	flags.StringVar(&s.features, "features", featureSets[0],
		"the `SET` stable-basic, stable-all, or unstable-all, which turns on --locals")
	flags.String("symbols-tmp", "", "ignored, since a download needs no `FOLDER` but the cache")
	flags.Bool("use-local-debuginfo", false, "ignored, since images and PDBs in symbol paths are always read")
	run := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		args = s.verbosity.takeLevel(args)
		if err := cmd.ValidateArgs(args); err != nil {
			return usageError{err}
		}
		if err := s.apply(w, args); err != nil {
			return err
		}
		return run(cmd, args)
	}
}

func (s *stackwalkFlags) apply(w *walkCommand, args []string) error {
	if !slices.Contains(featureSets, s.features) {
		return usagef("--features cannot be %q; expected one of %s", s.features, strings.Join(featureSets, ", "))
	}
	w.options.Locals = w.options.Locals || s.recoverArgs || s.features == "unstable-all"
	switch s.verbosity.level {
	case "off", "error":
		w.noWarnings = true
	case "debug", "trace":
		w.symbols.verbose = true
	}
	if s.logFile == "" {
		return nil
	}
	for _, input := range slices.Concat(args, w.symbols.paths) {
		if sameFile(s.logFile, input) {
			return usagef("%s is an input, and would be overwritten", s.logFile)
		}
	}
	log, err := os.Create(s.logFile)
	if err != nil {
		return fmt.Errorf("--log-file: %w", err)
	}
	w.log = log
	return nil
}
