// Package service is what the plant, sensor and observer commands share: their
// common flags, the connection, and the health and metrics endpoints.
package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"runtime/debug"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/mesh/targets"
	"github.com/kalmesh/kalmesh/internal/nats/natsconn"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// Period is the --period flag.
type Period struct {
	value time.Duration
	given bool
}

// AddFlag adds the flag.
func (p *Period) AddFlag(cmd *cobra.Command, byDefault string) {
	cmd.Flags().Func("period", "time `D` between ticks, such as 20ms; 0 is lock-step (default: "+byDefault+")", func(text string) (err error) {
		p.given = true
		if p.value, err = time.ParseDuration(text); err != nil || p.value < 0 {
			return errors.New("give a time with its unit, such as 20ms, or 0 for lock-step")
		}
		return nil
	})
}

// Or returns the flag's value, or the fallback if it was not given.
func (p Period) Or(fallback time.Duration) time.Duration {
	if p.given {
		return p.value
	}
	return fallback
}

// Method is the --method flag. It is empty if that was not given.
type Method struct{ estimator.Method }

// AddFlag adds the flag.
func (m *Method) AddFlag(cmd *cobra.Command) {
	cli.AddChoice(cmd, "method", "what the nodes send each other", &m.Method,
		estimator.MethodAuto, estimator.MethodConsensus, estimator.MethodForward)
}

// Flags are those of every actor's command.
type Flags struct {
	HTTP     string
	scenario string
	period   Period
	method   Method
	nats     natsconn.Config
}

// Add adds the flags, and refuses arguments. Serves says what is at the HTTP address.
func (f *Flags) Add(cmd *cobra.Command, serves string) {
	cmd.Args = func(_ *cobra.Command, args []string) error {
		if len(args) > 0 {
			return fmt.Errorf("unexpected argument %q; give the scenario with --scenario, and lists without spaces", args[0])
		}
		return nil
	}
	cmd.Flags().StringVar(&f.scenario, "scenario", "", "the scenario: a `FILE`, or the name of a built-in example")
	cmd.Flags().StringVar(&f.HTTP, "http", "", "serve "+serves+" at this `ADDR`; a port alone means loopback")
	f.period.AddFlag(cmd, "the scenario's")
	f.method.AddFlag(cmd)
	f.nats.AddFlags(cmd.Flags())
	// These fail only for a flag that does not exist.
	_ = cmd.MarkFlagRequired("scenario")
	_ = cmd.RegisterFlagCompletionFunc("scenario", cobra.FixedCompletions(scenario.Examples(), cobra.ShellCompDirectiveDefault))
}

// Load reads the scenario, and applies --period and --method.
func (f *Flags) Load() (*scenario.Scenario, error) {
	sc, err := scenario.Load(f.scenario)
	if err == nil {
		sc.Period = f.period.Or(sc.Period)
		sc.Options.Method = cmp.Or(f.method.Method, sc.Options.Method)
		if sc.Targets != nil && os.Getenv("GOGC") == "" {
			debug.SetGCPercent(targets.HeapGrowth)
		}
	}
	return sc, err
}

// Actor is one of package actor's.
type Actor interface {
	Run(context.Context, *nats.Conn) error
}

// Serve runs an actor until it ends. With --http it serves the metrics, the
// health and, if there is one, a page.
func (f *Flags) Serve(cmd *cobra.Command, name string, actor Actor, metrics prometheus.Collector, page http.Handler) error {
	ctx, log := cmd.Context(), cli.Logger(cmd)
	client, err := f.nats.Open(ctx, name, log)
	if err != nil {
		return err
	}
	defer client.Close()
	if f.HTTP != "" {
		server, err := cli.ServeHTTP(ctx, f.HTTP, Routes(client.IsConnected, metrics, page))
		if err != nil {
			return err
		}
		defer func() { _ = server.Close() }() // nothing depends on it
		log.Info("serving", "url", server.URL())
	}
	return RunUntilStopped(ctx, func() error { return client.Run(ctx, actor.Run) })
}

// RunUntilStopped waits for run, but only briefly once ctx has ended: a read
// from a pipe or a long computation cannot be interrupted.
func RunUntilStopped(ctx context.Context, run func() error) error {
	done := make(chan error, 1)
	go func() { done <- run() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
	}
	select {
	case err := <-done:
		return err
	case <-time.After(2 * time.Second):
		return nil
	}
}

// Routes serves /healthz, /metrics and, at every other path, the page.
func Routes(connected func() bool, metrics prometheus.Collector, page http.Handler) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(metrics, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	routes := http.NewServeMux()
	routes.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true}))
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		if !connected() {
			http.Error(w, "not connected to NATS", http.StatusServiceUnavailable)
			return
		}
		_, _ = fmt.Fprintln(w, "ok") // the client has gone
	})
	if page != nil {
		routes.Handle("/", page)
	}
	return routes
}
