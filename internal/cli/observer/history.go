package observer

import (
	"log/slog"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/live/dashboard"
	"github.com/kalmesh/kalmesh/internal/live/history"
	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// keepInMemory is how far back the dashboard's history goes without --data.
const keepInMemory = 24 * time.Hour

// OpenHistory starts the history in the data folder. Without a folder, a run in real
// time that has a dashboard keeps one in memory. Call it after Open.
func (r *Results) OpenHistory(sc *scenario.Scenario, hasDashboard bool, log *slog.Logger) (err error) {
	config := history.Config{Dir: r.Data.Dir, Keep: r.keep.duration(), Log: log}
	if config.Dir == "" {
		if !hasDashboard || sc.Period == 0 {
			return nil
		}
		config.Keep = keepInMemory
	}
	if r.store, err = history.Open(config); err != nil {
		return cli.BadInput(err)
	}
	r.past = history.NewRecorder(r.store, sc)
	return nil
}

// ObserveReading takes a reading as it comes, which may be minutes before its tick's frame.
func (r *Results) ObserveReading(reading *actor.Reading) {
	if r.past != nil {
		r.past.Reading(reading)
	}
}

// Dashboard returns the page's handler, with the live snapshot and the history added to its
// config.
func (r *Results) Dashboard(config dashboard.Config) http.Handler {
	config.Snapshot, config.History = r.Snapshot, r.History
	if r.store != nil {
		config.Past, config.PastOnDisk = r.store.Read, r.Data.Dir != ""
	}
	return dashboard.New(config)
}

var (
	historyOK      = prometheus.NewDesc("kalmesh_observer_history_ok", "Whether the last write to the history succeeded.", nil, nil)
	historyDropped = prometheus.NewDesc("kalmesh_history_dropped_total", "Rows of the history that were lost to a full or slow disk.", nil, nil)
)

// Metrics returns those of the live snapshot and of the history.
func (r *Results) Metrics() prometheus.Collector {
	return prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		r.Collect(out)
		if r.store == nil {
			return
		}
		ok := 1.0
		if r.store.Failing() {
			ok = 0
		}
		out <- prometheus.MustNewConstMetric(historyOK, prometheus.GaugeValue, ok)
		out <- prometheus.MustNewConstMetric(historyDropped, prometheus.CounterValue, float64(r.store.Dropped()))
	})
}
