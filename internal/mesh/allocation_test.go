package mesh_test

import (
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// lastWord is a host that keeps only a node's last message, and allocates nothing itself.
type lastWord struct {
	*mesh.Node
	delta  peer.Delta
	gossip []peer.Gossip
	status wire.Status
}

func (h *lastWord) Send(d *peer.Delta)       { h.delta.CopyFrom(d) }
func (h *lastWord) Gossip(g *peer.Gossip)    { h.gossip = append(h.gossip, *g) }
func (h *lastWord) Publish(e *wire.Estimate) { h.status = e.Status }
func (*lastWord) Compute(job func())         { job() }

func TestATickOfCovarianceIntersectionAllocatesNothing(t *testing.T) {
	sc := parse("sensors: [{id: a, C: 1, R: 1, every: 2}, {id: b, C: 1, R: 1}]\nestimator: {method: consensus}")
	shared, sensors := mesh.NewShared(sc.Network, sc.Options, false), sc.Network.Sensors
	var hosts [2]lastWord
	for i := range hosts {
		hosts[i].Node = mesh.New(mesh.Config{Shared: shared, Sensor: sensors[i], Period: period}, &hosts[i])
	}
	now, y, m := time.Unix(0, 0), []float64{0}, wire.Measurement{Run: 1}
	check := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	play := func() {
		for range 256 {
			now, m.K = now.Add(period), m.K+1
			m.Y = y[:m.K%2]
			check(hosts[0].Reading(now, &m))
			m.Y = y
			check(hosts[1].Reading(now, &m))
			for i := range hosts {
				from, to := &hosts[i], hosts[1-i].Node
				for ; len(from.gossip) > 0; from.gossip = from.gossip[1:] {
					check(to.Gossip(now, sensors[i].ID, &from.gossip[0]))
				}
				check(to.Delta(now, sensors[i].ID, &from.delta, false))
			}
		}
	}
	play()
	if allocations := testing.AllocsPerRun(4, play); allocations > 0 {
		t.Errorf("%v allocations in 256 ticks", allocations)
	}
	if h := &hosts[0]; h.status != wire.OK || len(h.delta.Forward.X) == 0 || h.Counters().LostMessages > 0 {
		t.Errorf("the node is %s, and sends %+v", h.status, h.delta)
	}
}
