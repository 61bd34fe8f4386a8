package loopback

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

func TestEncodingChangesNoEstimateAndLossDoes(t *testing.T) {
	sc, err := scenario.Load("ring4")
	if err != nil {
		t.Fatal(err)
	}
	shared := mesh.SharedFor(sc, true)
	run := func(n *Network) []float64 {
		for i, neighbors := range sc.Network.Neighbors() {
			n.Add(mesh.Config{Shared: shared, Sensor: sc.Network.Sensors[i]}, neighbors)
		}
		for k := int64(1); k <= 20; k++ {
			for i, s := range n.Stations {
				if err := s.Node.Reading(time.Time{}, &wire.Measurement{K: k, Y: []float64{math.Sin(float64(k) + float64(i))}}); err != nil {
					t.Fatal(err)
				}
			}
			if err := n.Flush(); err != nil || n.Stations[0].Estimate.K != k {
				t.Fatalf("tick %d: %v, with the estimate %+v", k, err, n.Stations[0].Estimate)
			}
		}
		return n.Stations[0].Estimate.X
	}
	encoding := &Network{Encode: true}
	want := run(&Network{})
	if got := run(encoding); !slices.Equal(got, want) || encoding.Stations[0].DeltaSize == 0 {
		t.Errorf("encoded in %d bytes: %v, want %v", encoding.Stations[0].DeltaSize, got, want)
	}
	if got := run(&Network{Lost: func(m *Message, to int) bool { return m.From == 1 && to == 0 }}); slices.Equal(got, want) {
		t.Errorf("the estimate is %v with a link lost, as without", got)
	}
}
