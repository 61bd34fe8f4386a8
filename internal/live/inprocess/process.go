package inprocess

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/kalmesh/kalmesh/internal/nats/natsconn"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// stopGrace bounds the wait for an actor to stop: a read from a pipe or a long
// design cannot be interrupted.
const stopGrace = time.Second

// connectingAtOnce paces the start by what the broker can do. Thousands of actors that all
// subscribe at once would queue at its locks for so long that it took them for dead.
const connectingAtOnce = 8

// process is an actor on a goroutine and a connection of its own.
type process struct {
	cancel context.CancelCauseFunc
	done   chan struct{}
}

// launch runs an actor. One that ends by itself calls ended.
func (n *Network) launch(name string, run func(context.Context, *nats.Conn) error, ended func(error)) *process {
	ctx, cancel := context.WithCancelCause(context.Background())
	p := &process{cancel, make(chan struct{})}
	go func() {
		defer close(p.done)
		n.connecting <- struct{}{}
		conn, err := n.connect(ctx, name)
		<-n.connecting
		if err == nil {
			err = run(ctx, conn)
			conn.Close()
		}
		if errors.Is(err, nats.ErrConnectionClosed) {
			err = fmt.Errorf("%s lost the broker (%w), which drops a client that falls far behind; if this machine cannot keep up, give a longer period or run fewer nodes on it", name, err)
		}
		if ctx.Err() == nil {
			ended(err)
		}
	}()
	return p
}

func (p *process) stop() {
	p.cancel(nil)
	select {
	case <-p.done:
	case <-time.After(stopGrace):
	}
}

// AwaitStart calls start, and waits for the report that each of the nodes sends
// once it listens. A reading that is published before then is lost.
func (n *Network) AwaitStart(ctx context.Context, start func(), ids ...string) error {
	conn, err := n.connect(ctx, "starter")
	if err != nil {
		return err
	}
	defer conn.Close()
	reports := make([]*nats.Subscription, len(ids))
	for i, id := range ids {
		if reports[i], err = conn.SubscribeSync(wire.Subjects(n.config.Plant.Scenario.Name).Report(id)); err != nil {
			return err
		}
	}
	if err := conn.Flush(); err != nil {
		return err
	}
	start()
	for _, report := range reports {
		if _, err := report.NextMsgWithContext(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (n *Network) connect(ctx context.Context, name string) (*nats.Conn, error) {
	if n.config.TCP {
		return natsconn.Config{URLs: n.config.Broker.URL()}.Connect(ctx, name, n.config.SensorLog)
	}
	return natsconn.Local(n.config.Broker, name, n.config.SensorLog)
}

// untilStopping passes on only errors once the run has ended, when each sensor would
// warn of every neighbour that stops before it.
type untilStopping struct {
	slog.Handler
	stopping *atomic.Bool
}

func (h untilStopping) Enabled(ctx context.Context, level slog.Level) bool {
	return (level >= slog.LevelError || !h.stopping.Load()) && h.Handler.Enabled(ctx, level)
}

func (h untilStopping) WithAttrs(attrs []slog.Attr) slog.Handler {
	return untilStopping{h.Handler.WithAttrs(attrs), h.stopping}
}
