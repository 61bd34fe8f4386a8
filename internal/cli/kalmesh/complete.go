package kalmesh

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// completeScenario completes a SCENARIO argument: the built-in examples and,
// once none of them fits, files.
func completeScenario(_ *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
	if len(args) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	unfit := func(name string) bool { return !strings.HasPrefix(name, typed) }
	return slices.DeleteFunc(scenario.Examples(), unfit), cobra.ShellCompDirectiveDefault
}
