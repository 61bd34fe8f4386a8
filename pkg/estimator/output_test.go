package estimator_test

import (
	"fmt"
	"testing"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// The state starts far from the seed, so that a local filter which has missed a reading is far off.
func TestALateReadoutGivesTheEstimatesOfAnEarlyOne(t *testing.T) {
	net := watched(dense([]float64{1, 0.1}, []float64{0, 1}), dense([]float64{9, 0}, []float64{0.1, 0}, []float64{0, 0.1}), path)
	early := design(t, net, estimator.Options{})
	early.Prepare(true)
	for _, c := range []struct{ fitted, lossyFitted, loss int }{{3, 3, -1}, {20, 20, 10}, {0, 15, 10}, {1500, 1500, -1}} {
		late, world := design(t, net, estimator.Options{}), newPlant(t, net, 1)
		var nodes [2][]*estimator.Node
		for i := range net.Sensors {
			nodes[0], nodes[1] = append(nodes[0], early.NewNode(i, []float64{1e3, 10})), append(nodes[1], late.NewNode(i, []float64{1e3, 10}))
		}
		for k := range c.lossyFitted + 5 {
			if k == c.fitted || k == c.lossyFitted {
				late.Prepare(k == c.lossyFitted)
			}
			y, _ := world.step()
			loss := 0.0
			if c.loss >= 0 && k >= c.loss {
				loss = 0.02
			}
			var estimates [2][][]float64
			for which, all := range nodes {
				var sent [][]float64
				for i, node := range all {
					sent = append(sent, node.Step(y[i:i+1], nil))
				}
				for i, neighbors := range net.Neighbors() {
					heard := make([][]float64, len(neighbors))
					for link, j := range neighbors {
						if k != c.loss {
							heard[link] = sent[j]
						}
					}
					all[i].Exchange(heard)
					estimates[which] = append(estimates[which], all[i].Readout(loss, false))
				}
			}
			for i := 0; k >= c.lossyFitted && i < len(net.Sensors); i++ {
				wantSame(t, fmt.Sprintf("%+v, node %d, tick %d", c, i, k), col(estimates[1][i]), col(estimates[0][i]), 1e-9)
			}
		}
	}
}
