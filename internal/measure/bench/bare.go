package bench

import (
	"context"

	"github.com/nats-io/nats.go"

	"github.com/kalmesh/kalmesh/internal/nats/broker"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

func (l LockStep) connect(b *broker.Broker) (*nats.Conn, error) {
	if l.TCP {
		return nats.Connect(b.URL())
	}
	return nats.Connect("", nats.InProcessServer(b))
}

func subscribe(conn *nats.Conn, mailbox chan *nats.Msg, subjects ...string) error {
	for _, subject := range subjects {
		if _, err := conn.ChanSubscribe(subject, mailbox); err != nil {
			return err
		}
	}
	return conn.Flush()
}

func serve(ctx context.Context, mailbox chan *nats.Msg, handle func(*nats.Msg)) {
	for {
		select {
		case msg := <-mailbox:
			handle(msg)
		case <-ctx.Done():
			return
		}
	}
}

// stateBytes are as long as the truth and the central estimate of a sample's plant.
func stateBytes(sample *Loopback) (truth, central []byte) {
	state := wire.State{K: sample.tick, Run: benchRun, X: sample.plant.X}
	truth = new(wire.Encoder).State(&state)
	state.Var, state.Method = state.X, sample.stations[0].Estimate.Method
	return truth, new(wire.Encoder).State(&state)
}

// bareClient is what one connection subscribes to, and does with each message.
type bareClient struct {
	subjects []string
	handle   func(conn *nats.Conn, subject string)
}

// runBare sends messages of the sample's sizes between the same clients, and decodes
// and computes nothing. A publish fails only once the run is over.
func (l LockStep) runBare(ctx context.Context, b *broker.Broker, sample *Loopback) (Rate, error) {
	running, stop := context.WithCancel(ctx)
	defer stop()
	rate := make(chan Rate, 1)
	clients := append(bareSensors(sample), l.bareObserver(sample), l.barePlant(sample, rate))
	var conn *nats.Conn
	var mailbox chan *nats.Msg
	for _, client := range clients {
		own, err := l.connect(b)
		if err != nil {
			return Rate{}, err
		}
		defer own.Close()
		conn, mailbox = own, make(chan *nats.Msg, 4096)
		if err := subscribe(conn, mailbox, client.subjects...); err != nil {
			return Rate{}, err
		}
		go serve(running, mailbox, func(msg *nats.Msg) { client.handle(own, msg.Subject) })
	}
	mailbox <- &nats.Msg{} // starts the plant
	select {
	case r := <-rate:
		return r, nil
	case <-ctx.Done():
		return Rate{}, ctx.Err()
	}
}

func bareSensors(sample *Loopback) []bareClient {
	var clients []bareClient
	on := wire.Subjects(name)
	for _, s := range sample.stations {
		reading, deltaSubject, estimateSubject, heard := on.Measurement(s.ID), on.Delta(s.ID), on.Estimate(s.ID), 0
		subjects, delta, estimate := []string{reading}, make([]byte, s.sizes.delta), make([]byte, s.sizes.estimate)
		for _, j := range s.Neighbors {
			subjects = append(subjects, on.Delta(sample.stations[j].ID))
		}
		clients = append(clients, bareClient{subjects, func(conn *nats.Conn, subject string) {
			if subject == reading {
				_ = conn.Publish(deltaSubject, delta)
			}
			if heard++; heard%len(subjects) == 0 {
				_ = conn.Publish(estimateSubject, estimate)
			}
		}})
	}
	return clients
}

func (l LockStep) bareObserver(sample *Loopback) bareClient {
	on, readings := wire.Subjects(name), 0
	_, estimate := stateBytes(sample)
	kind, central := len(on.Truth())-len("truth"), on.Central()
	return bareClient{[]string{on.Measurement(wire.All), on.Truth(), on.Estimate(wire.All)}, func(conn *nats.Conn, subject string) {
		if subject[kind] != 'm' {
			return
		}
		if readings++; readings%l.Nodes == 0 {
			_ = conn.Publish(central, estimate)
		}
	}}
}

func (l LockStep) barePlant(sample *Loopback, rate chan<- Rate) bareClient {
	on, reading := wire.Subjects(name), make([]byte, sample.stations[0].sizes.reading)
	state, _ := stateBytes(sample)
	var readings []string
	for _, s := range sample.stations {
		readings = append(readings, on.Measurement(s.ID))
	}
	var watch stopwatch
	var done int64
	awaited, truth := 1, on.Truth()
	return bareClient{[]string{on.Estimate(wire.All), on.Central()}, func(conn *nats.Conn, _ string) {
		if awaited--; awaited > 0 {
			return
		}
		switch done {
		case warmUp:
			watch = newStopwatch()
		case warmUp + l.Ticks:
			rate <- watch.rate(l.Ticks)
			return
		}
		done, awaited = done+1, l.Nodes+1
		_ = conn.Publish(truth, state)
		for _, subject := range readings {
			_ = conn.Publish(subject, reading)
		}
	}}
}
