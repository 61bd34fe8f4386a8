package plant

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/files/sensorlog"
	"github.com/kalmesh/kalmesh/internal/model/replay"
	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// Source is the flags that say where the readings come from. The plant command
// and kalmesh run share it.
type Source struct {
	Seed         uint64
	ticks        int64
	measurements []string
	table        sensorlog.Options
	replay       *replay.Replay
	log          *slog.Logger
	told         []string // the notes that have been logged
}

// AddFlags adds the flags.
func (s *Source) AddFlags(cmd *cobra.Command) {
	cmd.Flags().Func("ticks", "stop after `N` ticks (default: never, or at the end of the log)", func(text string) (err error) {
		if s.ticks, err = strconv.ParseInt(text, 10, 64); err != nil || s.ticks < 0 {
			return errors.New("give a whole number that is not negative")
		}
		return nil
	})
	cmd.Flags().Uint64Var(&s.Seed, "seed", 1, "the seed `N` of the simulation")
	cmd.Flags().StringArrayVar(&s.measurements, "measurements", nil, "replay this log `FILE` in place of a simulation; - is standard input, and several are merged by time")
	s.table.AddFlags(cmd.Flags())
}

// Log is the path of the first log, if there is one.
func (s *Source) Log() string { return cmp.Or(s.measurements...) }

// Logs are the paths of all the logs.
func (s *Source) Logs() []string { return s.measurements }

// Finite reports whether the readings come to an end.
func (s *Source) Finite() bool { return s.ticks > 0 || s.Log() != "" }

// Ticks is how many there will be, or 0 if that is not known. Call it after Open.
func (s *Source) Ticks() int64 {
	if s.replay == nil || s.replay.Ticks() == 0 || s.ticks > 0 && s.ticks < int64(s.replay.Ticks()) {
		return s.ticks
	}
	return int64(s.replay.Ticks())
}

// Open checks the log, if there is one, and says how it was read.
func (s *Source) Open(sc *scenario.Scenario, log *slog.Logger) (config actor.PlantConfig, err error) {
	config = actor.PlantConfig{Scenario: sc, Seed: s.Seed, Ticks: s.ticks, Log: log}
	if s.Log() == "" {
		return config, nil
	}
	if s.replay, err = replay.Merge(s.measurements, sc, s.table); err != nil {
		return config, cli.BadInput(err)
	}
	s.log = log
	s.tell()
	config.Replay = s
	return config, nil
}

// tell logs the notes that are new. Those on a pipe grow as it is read.
func (s *Source) tell() {
	notes, warnings := s.replay.Notes()
	for i, line := range slices.Concat(notes, warnings) {
		switch {
		case slices.Contains(s.told, line):
			continue
		case i < len(notes):
			s.log.Info(line)
		default:
			s.log.Warn(line)
		}
		s.told = append(s.told, line)
	}
}

// Variances are the noise that the last readings reported, if any sensor reports it.
func (s *Source) Variances() []float64 { return s.replay.Variances() }

// Next is the log's, with its faults marked as bad input.
func (s *Source) Next(y, u []float64) error { return s.explain(s.replay.Next(y, u)) }

// NextTargets is Next for a scenario with targets. An input may be in any target's row.
func (s *Source) NextTargets(take func(target string, y, variances []float64), u []float64) error {
	tick, err := s.replay.NextTick()
	if err != nil {
		return s.explain(err)
	}
	given := slices.Repeat([]float64{math.NaN()}, len(u))
	for _, readings := range tick {
		for i, value := range readings.U {
			if math.IsNaN(given[i]) {
				given[i] = value
			} else if value != given[i] && !math.IsNaN(value) {
				return cli.BadInput(fmt.Errorf("the log gives the target %q an input of its own, but in a network all targets share "+
					"their inputs; kalmesh smooth takes such a log", readings.Target))
			}
		}
		if readings.Target != "" {
			take(readings.Target, readings.Y, readings.Var)
		}
	}
	s.replay.Hold(u, given)
	return nil
}

func (s *Source) explain(err error) error {
	if errors.Is(err, io.EOF) {
		s.tell()
		return err
	}
	return cli.BadInput(err)
}

// Timed reports whether the readings come from a log with a time column. Call
// it after Open.
func (s *Source) Timed() bool { return s.replay != nil && s.replay.Timed() }

// Time is the log's time of a recent tick. Any goroutine may ask.
func (s *Source) Time(tick int64) (sensorlog.Time, bool) {
	if s.replay == nil {
		return sensorlog.Time{}, false
	}
	return s.replay.Time(tick)
}

// Close releases the log.
func (s *Source) Close() {
	if s.replay != nil {
		_ = s.replay.Close() // it was only read
	}
}
