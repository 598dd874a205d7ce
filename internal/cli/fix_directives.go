package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/unwind64/unwind64/internal/audit/directive"
	"github.com/unwind64/unwind64/internal/audit/fix"
	"github.com/unwind64/unwind64/internal/symbols/store"
)

func (k *fixCommand) printDirectives(cmd *cobra.Command, path string, functions []string) error {
	dialect, err := directive.DialectNamed(k.dialect)
	if err != nil {
		return usagef("--directives: %v", err)
	}
	if k.output != "" || k.json {
		return usagef("--directives prints text for the source, so it takes neither -o nor --json")
	}
	besideFile, err := store.New(store.Config{})
	if err != nil {
		return err
	}
	file, err := k.openCode(cmd.Context(), besideFile, path)
	if err != nil {
		return err
	}
	defer file.Close() //nolint:errcheck // only read from
	for _, warning := range file.Warnings {
		k.warnf("%s: %v", path, warning)
	}
	plan, _, err := fix.Plan(file, k.options.DocumentedOnly)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if len(functions) == 0 && len(plan.Repairs)+len(plan.Left) == 0 {
		k.warnf("%s: there is nothing that directives would mend", path)
	}
	plan, err = directive.Select(file, plan, functions, func(function string) {
		k.warnf("%s: %s has nothing that directives would mend", path, function)
	})
	if err != nil {
		return err
	}
	if err := dialect.Write(k.out, file, plan); err != nil {
		return err
	}
	if len(plan.Left) > 0 {
		return exitError(statusFailed)
	}
	return nil
}
