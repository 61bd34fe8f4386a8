package kalmesh

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/cli/observer"
	"github.com/kalmesh/kalmesh/internal/files/atomicfile"
	"github.com/kalmesh/kalmesh/internal/live/history"
)

// exportJob holds the flags of kalmesh export.
type exportJob struct {
	span     history.Span
	readings bool
	output   string
}

func newExportCommand() *cobra.Command {
	var job exportJob
	cmd := &cobra.Command{
		Use:   "export DIR",
		Short: "Write the history in a data folder as a table or a log",
		Long: `export writes the central estimates that run or observer kept with --data DIR, as
a CSV table with a row per tick. With --readings it writes the raw readings as a
log that --measurements takes. The network may go on running meanwhile.

A time T is a date, a date with a time of day, or how long ago: 2026-03-01,
"2026-03-01 14:00", 2026-03-01T13:00:00Z or 7d. Without an offset it is local.`,
		Example: `  kalmesh export data --from 24h -o yesterday.csv
  kalmesh export data --readings --from 2026-03-01 --to 2026-04-01 -o march.csv
  kalmesh smooth home.yaml --measurements march.csv -o smoothed.csv`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return job.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	timeFlag := func(name, usage string, value *time.Time) {
		flags.Func(name, usage, func(text string) (err error) {
			*value, err = parseMoment(text, time.Now())
			return err
		})
	}
	timeFlag("from", "begin at the time `T` (default: the oldest)", &job.span.From)
	timeFlag("to", "end just before the time `T` (default: the newest)", &job.span.To)
	flags.BoolVar(&job.readings, "readings", false, "write the readings in place of the estimates")
	flags.StringVarP(&job.output, "out", "o", "", "write to this `FILE` (default: standard output)")
	return cmd
}

func parseMoment(text string, now time.Time) (time.Time, error) {
	text = strings.TrimSpace(text)
	if text == "now" {
		return now, nil
	}
	if ago, err := observer.ParseSpan(strings.TrimPrefix(text, "-")); err == nil {
		return now.Add(-ago), nil
	}
	for _, layout := range []string{time.DateOnly, "2006-01-02T15:04", "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", time.RFC3339} {
		if t, err := time.ParseInLocation(layout, strings.Replace(text, " ", "T", 1), now.Location()); err == nil {
			return t, nil
		}
	}
	return time.Time{}, errors.New(`give a date such as 2026-03-01, a time such as "2026-03-01 14:00", or how long ago, such as 7d`)
}

func (j *exportJob) run(cmd *cobra.Command, dir string) error {
	if !j.span.To.IsZero() && !j.span.From.Before(j.span.To) {
		return cli.BadInput(errors.New("--from must be earlier than --to"))
	}
	export, err := history.OpenExport(dir)
	if err != nil {
		return cli.BadInput(err)
	}
	defer export.Close()
	if j.output == "" || j.output == "-" {
		return j.write(cmd, export, cmd.OutOrStdout())
	}
	for _, suffix := range []string{"", "-wal", "-shm"} {
		if cli.SameFile(j.output, export.Path+suffix) {
			return cli.BadInput(errors.New("-o names the history itself; choose another file"))
		}
	}
	file, err := atomicfile.Create(j.output)
	if err != nil {
		return cli.BadInput(err)
	}
	defer file.Discard()
	if err := j.write(cmd, export, file); err != nil {
		return err
	}
	return file.Commit()
}

func (j *exportJob) write(cmd *cobra.Command, export *history.Export, out io.Writer) error {
	what, write := "estimates", export.Table
	if j.readings {
		what, write = "readings", export.Readings
	}
	rows, err := write(cmd.Context(), out, j.span)
	if err == nil && rows == 0 {
		cli.Logger(cmd).Warn(fmt.Sprintf("%s has no %s for that time", export.Path, what))
	}
	return err
}
