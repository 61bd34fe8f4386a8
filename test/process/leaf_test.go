//go:build unix && realtime

package process

import (
	"fmt"
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
)

// Each sensor stays connected to its own site's broker, and so is not told that the hub has gone.
func TestRestartingTheHubOfLeafNodes(t *testing.T) {
	const sites, outage = 3, 30 // ticks
	address := natstest.FreeAddress(t)
	hubConfig := natstest.File(t, fmt.Sprintf("leafnodes { listen: %q }", address))
	hub, _ := proctest.Broker(t, "--config", hubConfig)
	var urls []string
	for range sites {
		_, url := proctest.Broker(t, "--config", natstest.File(t, fmt.Sprintf(`leafnodes { remotes: [{url: "nats://%s"}] }`, address)))
		urls = append(urls, url)
	}
	n := newNetwork(t, "track9", urls[0], "50ms")
	streams, here := n.record(), n.connect()
	for i, id := range n.ids {
		n.urls = urls[i%sites]
		n.startSensor(id)
	}
	n.urls = urls[0]
	n.start("plant")

	killed := streams.AwaitOK(n.ids...)
	hub.Kill()
	streams.Await(killed+outage, n.ids[0])
	proctest.Broker(t, "--config", hubConfig)
	back := time.Now()
	for _, n.urls = range urls {
		natstest.AwaitDelivery(t, here, n.connect())
	}
	linked := time.Now()
	streams.AwaitOK(n.ids...)
	ok := time.Since(linked)
	t.Logf("the brokers are linked %v after the hub is back, and all nodes are ok %v after that",
		linked.Sub(back).Round(time.Millisecond), ok.Round(time.Millisecond))
	if ok > 5*time.Second {
		t.Error("want at most 5 s")
	}
	streams.AwaitKalman(n.Network)
}
