//go:build unix && realtime

package process

import (
	"flag"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

var diffuseRuns = flag.Int("diffuse-runs", 1, "how many times to start track9 from a diffuse prior")

// With such a prior the nodes forward at first. Each process then fits its readout in the
// background, while the consensus already runs.
func TestNoNodeIsOKAndWrongAfterADiffusePrior(t *testing.T) {
	const ticks, bound = 150, 50 // ticks of consensus; a multiple of the variance
	text := strings.Replace(readFile(t, "../../pkg/scenario/examples/track9.yaml"), "\nmodel:\n", "\nmodel:\n  P0: 1e6\n", 1)
	path := filepath.Join(t.TempDir(), "diffuse.yaml")
	natstest.Must(t, os.WriteFile(path, []byte(text), 0o600))
	for run := range *diffuseRuns {
		t.Run(strconv.Itoa(run), func(t *testing.T) {
			_, url := proctest.Broker(t)
			n := newNetwork(t, path, url, "40ms")
			streams := n.record()
			n.startSensors()
			n.start("plant", "--seed", strconv.Itoa(run+1))
			worst, agreed := 0.0, 0
			for k := int64(1); agreed < ticks*len(n.ids); k++ {
				if k > 10*ticks {
					t.Fatalf("only %d estimates were ok by consensus", agreed)
				}
				streams.Await(k+1, n.ids...)
				truth := streams.Truth(k)
				for _, id := range n.ids {
					e := streams.Estimate(id, k)
					if e == nil || truth == nil || e.Status != wire.OK {
						continue
					}
					if e.Method == "consensus" {
						agreed++
					}
					for i, x := range truth {
						ratio := (e.X[i] - x) * (e.X[i] - x) / e.Var[i]
						if worst = max(worst, ratio); !(ratio < bound) {
							t.Fatalf("%s is ok on tick %d by %s, at %.3g times its variance", id, k, e.Method, ratio)
						}
					}
				}
			}
			t.Logf("the worst ok estimate has %.3g times its variance", worst)
		})
	}
}
