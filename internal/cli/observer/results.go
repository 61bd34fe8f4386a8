package observer

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/cli/service"
	"github.com/kalmesh/kalmesh/internal/live/history"
	"github.com/kalmesh/kalmesh/internal/live/monitor"
	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// Results is what becomes of the observer's frames: a picture, a summary and,
// with --out and --table, files. The observer command and kalmesh run share it.
type Results struct {
	*monitor.Monitor
	Data                  service.Data
	keep                  keepFlag
	JSON                  bool
	out, table, tableNode string
	recorders             []recorder
	store                 *history.Store // nil if no history is kept
	past                  *history.Recorder
	// LiveTable says that the table has the clock's time, so that no other run could
	// write its rows again. It then carries on from the table that is there.
	LiveTable bool

	// An actor that is slow to stop is not waited for, so frames can outlast the run.
	mu       sync.Mutex
	finished bool
}

// recorder is a file that appears when it is closed.
type recorder interface {
	Record(*actor.Frame) error
	Close(complete bool) (partial string, err error)
	Discard()
}

// AddFlags adds --out, --table, --table-node, --json, --data and --keep.
func (r *Results) AddFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&r.out, "out", "", "write every estimate to this CSV `FILE`, which appears at the end")
	cmd.Flags().StringVar(&r.table, "table", "", "write a row per tick, with each output and its standard deviation, to this CSV `FILE`")
	cmd.Flags().StringVar(&r.tableNode, "table-node", "", "fill the table from the node with this `ID` (default: the central filter)")
	cmd.Flags().BoolVar(&r.JSON, "json", false, "print the summary as JSON")
	r.Data.AddFlag(cmd, "the state and the history")
	r.keep.addFlag(cmd)
}

// Input is a file that no result may replace.
type Input struct{ What, Path string }

// Check refuses flags that do not fit the scenario, or would lose a file.
func (r *Results) Check(sc *scenario.Scenario, inputs ...Input) error {
	inputs = append(inputs, Input{"the scenario", sc.Source})
	for _, file := range sc.Files {
		inputs = append(inputs, Input{"a matrix file of the scenario", file})
	}
	for _, input := range inputs {
		for _, result := range [][2]string{{"--out", r.out}, {"--table", r.table}} {
			if cli.SameFile(result[1], input.Path) {
				return cli.BadInput(fmt.Errorf("%s names %s itself; choose another file", result[0], input.What))
			}
		}
	}
	isTableNode := func(s estimator.Sensor) bool { return s.ID == r.tableNode }
	switch sensors := sc.Network.Sensors; {
	case r.keep != 0 && r.Data.Dir == "":
		return cli.BadInput(errors.New("--keep says how long the history is kept; add --data DIR"))
	case r.table != "" && samePath(r.table, r.out):
		return cli.BadInput(errors.New("--out and --table name one file; give each its own"))
	case r.tableNode != "" && r.table == "":
		return cli.BadInput(errors.New("--table-node chooses whose estimates go in the table; add --table FILE"))
	case r.tableNode != "" && len(sensors) > 0 && !slices.ContainsFunc(sensors, isTableNode):
		return cli.BadInput(fmt.Errorf("--table-node: the scenario has no node %q; give an id such as %s", r.tableNode, sensors[0].ID))
	}
	return nil
}

// Open prepares for a run of the given length, 0 if that is not known. TimeOf
// spells a tick's time for the table, which without it has the tick's number.
// Defer Discard first.
func (r *Results) Open(sc *scenario.Scenario, ticks int64, timeOf func(*actor.Frame) string) error {
	if err := r.Data.Claim(service.ObserverID); err != nil {
		return err
	}
	r.Monitor = monitor.New(sc, ticks)
	if r.out != "" {
		out, err := monitor.NewRecorder(r.out, sc.States)
		if err != nil {
			return cli.BadInput(err)
		}
		r.recorders = append(r.recorders, out)
	}
	if r.table != "" {
		table, err := monitor.NewTableRecorder(r.table, sc, r.tableNode, timeOf)
		if err != nil {
			return cli.BadInput(err)
		}
		r.recorders = append(r.recorders, table)
	}
	return nil
}

// ClockTime is the time of a tick of live readings, in UTC.
func ClockTime(f *actor.Frame) string {
	return monitor.TickTime(f, time.Now()).UTC().Format("2006-01-02T15:04:05.000Z07:00")
}

// Observe takes a frame.
func (r *Results) Observe(f *actor.Frame) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.finished {
		return nil
	}
	if news := r.Monitor.Observe(f); r.past != nil {
		r.past.Frame(f, news)
	}
	for _, recorder := range r.recorders {
		if err := recorder.Record(f); err != nil {
			return err
		}
	}
	return nil
}

// Finish closes the files and, unless the run failed, prints the summary.
func (r *Results) Finish(out io.Writer, log *slog.Logger, complete bool, failure error) error {
	r.mu.Lock()
	r.finished = true
	r.mu.Unlock()
	summary := r.Summary()
	for _, recorder := range r.recorders {
		if summary.Ticks == 0 {
			break
		}
		failure = cmp.Or(failure, r.close(recorder, complete, log))
	}
	if failure != nil {
		return failure
	}
	if r.JSON {
		return cli.PrintJSON(out, summary)
	}
	_, err := io.WriteString(out, summary.Text())
	return err
}

func (r *Results) close(file recorder, complete bool, log *slog.Logger) error {
	if table, isTable := file.(*monitor.TableRecorder); isTable && r.LiveTable {
		aside, err := table.Continue()
		if aside != "" {
			log.Warn("the new rows do not fit the table that was there, which is now " + aside)
		}
		return err
	}
	partial, err := file.Close(complete)
	if partial != "" && err == nil {
		log.Warn("the run ended early; the estimates so far are in " + partial)
	}
	return err
}

// Discard drops the files, unless Finish has closed them. It also ends the history and
// frees the data folder.
func (r *Results) Discard() {
	defer r.Data.Release()
	if r.store != nil {
		r.store.Close()
	}
	for _, recorder := range r.recorders {
		recorder.Discard()
	}
}

// samePath also knows two names for a file that is yet to be written.
func samePath(a, b string) bool {
	first, errFirst := filepath.Abs(a)
	second, errSecond := filepath.Abs(b)
	return errFirst == nil && errSecond == nil && first == second || cli.SameFile(a, b)
}
