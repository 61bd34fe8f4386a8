package kalmesh

import (
	"fmt"
	"runtime"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/measure/bench"
)

func newBenchCommand() *cobra.Command {
	var large, asJSON bool
	cmd := &cobra.Command{
		Use:   "bench [tick|audit|ring|network|design|start|growth|memory|grid|cluster]...",
		Short: "Measure the speed on this machine, beside baselines",
		Long: `bench measures on loopback only, and gives each figure beside a baseline.
By default it runs the first six suites, in about two minutes.

  tick      a node's tick, beside a plain Kalman filter
  audit     a tick with healthy sensors, and with a faulty one
  ring      forwarding on rings of 8 and 80 nodes, and beside consensus
  network   lock-step, beside a bare NATS program that sends the same messages
  design    a design, beside an eigendecomposition
  start     short runs of networks that are slow to design
  growth    ten times the states, nodes, rows, links and window
  memory    a million ticks of forwarding
  grid      the memory of 300 nodes that forward
  cluster   1,000 nodes on three brokers, one of which is lost`,
		Example: `  kalmesh bench
  kalmesh bench design --large
  kalmesh bench cluster`,
		Args: cobra.OnlyValidArgs,
		RunE: func(cmd *cobra.Command, args []string) error {
			var figures []bench.Figure
			lines := cmd.OutOrStdout()
			if asJSON {
				lines = cmd.ErrOrStderr()
			}
			_, err := fmt.Fprintf(lines, "%d cores, %s/%s, %s\n", runtime.GOMAXPROCS(0), runtime.GOOS, runtime.GOARCH, runtime.Version())
			for _, suite := range bench.Suites() {
				byDefault := len(args) == 0 && (large || !suite.Long)
				if err != nil || !byDefault && !slices.Contains(args, suite.Name) {
					continue
				}
				err = suite.Run(cmd.Context(), large, func(f bench.Figure) {
					figures = append(figures, f)
					_, _ = fmt.Fprintf(lines, "%-34s %8.5g %-8s %6.2f × %s (%.5g)  %s\n", // the first line has shown that it works
						f.Name, significant(f.Value), f.Unit, f.Ratio, f.BaselineName, significant(f.Baseline), f.Note)
				})
			}
			if err != nil || !asJSON {
				return err
			}
			return cli.PrintJSON(cmd.OutOrStdout(), figures)
		},
	}
	for _, suite := range bench.Suites() {
		cmd.ValidArgs = append(cmd.ValidArgs, suite.Name)
	}
	cmd.Flags().BoolVar(&large, "large", false, "also design for 1,000 nodes and, if no suite is named, run the long ones too")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

// significant rounds to three digits, which is all that a timing is good for.
func significant(v float64) float64 {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'g', 3, 64), 64) // it is a number
	return rounded
}
