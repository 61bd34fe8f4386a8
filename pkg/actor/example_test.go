package actor_test

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// The paper's ring of four sensors runs for 50 ticks. Each actor could as well be
// on a machine of its own.
func Example() {
	broker := must(server.NewServer(&server.Options{DontListen: true, NoSigs: true}))
	broker.Start()
	defer broker.Shutdown()
	broker.ReadyForConnections(time.Minute)

	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	var actors sync.WaitGroup
	launch := func(run func(context.Context, *nats.Conn) error) {
		actors.Go(func() {
			conn := must(nats.Connect("", nats.InProcessServer(broker)))
			defer conn.Close()
			if err := run(ctx, conn); err != nil {
				fmt.Println(err)
			}
		})
	}

	ring := must(scenario.Load("ring4"))
	ring.Period = 0 // lock-step
	for _, sensor := range ring.Network.Sensors {
		launch(must(actor.NewSensor(actor.SensorConfig{Scenario: ring, Sensor: sensor})).Run)
	}
	launch(must(actor.NewPlant(actor.PlantConfig{Scenario: ring, Ticks: 50})).Run)
	launch(must(actor.NewObserver(actor.ObserverConfig{Scenario: ring, OnFrame: func(f *actor.Frame) error {
		if f.Tick == 50 {
			mean := 0.0
			for _, node := range f.Nodes {
				fmt.Println(node.ID, node.Estimate.Status)
				mean += node.Estimate.Raw[1] / 4
			}
			fmt.Printf("mean raw estimate ÷ central estimate: %.9f\n", mean/f.Central.X[1])
			stop()
		}
		return nil
	}})).Run)
	actors.Wait()
	// Output:
	// s1 ok
	// s2 ok
	// s3 ok
	// s4 ok
	// mean raw estimate ÷ central estimate: 1.000000000
}
