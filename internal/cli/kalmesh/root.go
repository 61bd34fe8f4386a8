// Package kalmesh holds the subcommands of the kalmesh program, one to a file.
package kalmesh

import "github.com/spf13/cobra"

// NewCommand returns the kalmesh command with all its subcommands.
func NewCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "kalmesh",
		Short: "A distributed Kalman filter for sensor networks",
		Long: `kalmesh is a distributed Kalman filter. Each sensor talks only to its
neighbours, and each estimates the whole state.

Wherever a command takes a SCENARIO, give a YAML file or the name of a
built-in example, such as track9.`,
		Example: `  kalmesh run            watch nine sensors track a target
  kalmesh design heat    predict every node's error without running anything`,
	}
	root.AddCommand(
		newInitCommand(),
		newRunCommand(),
		newWatchCommand(),
		newDesignCommand(),
		newSimulateCommand(),
		newCompareCommand(),
		newReproduceCommand(),
		newFitCommand(),
		newCalibrateCommand(),
		newSmoothCommand(),
		newExportCommand(),
		newBenchCommand(),
		newBrokerCommand(),
		newBridgeCommand(),
		newComposeCommand(),
		newPermissionsCommand(),
		newHealthCommand(),
	)
	return root
}
