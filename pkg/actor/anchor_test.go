package actor_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/kalmesh/kalmesh/pkg/wire"
)

func TestAMovingAnchorFindsAStillTag(t *testing.T) {
	t.Parallel()
	d := newDevices(t, `
name: anchor
model: {states: [x, y], f: [x, y], Q: 1e-6, x0: [1.5, 1.5]}
sensors: [{id: a, R: 0.01, h: "hypot(x - u1, y - u2)"}]
`, "0")
	random, notOK := rand.New(rand.NewPCG(1, 0)), 0
	for k := int64(1); k <= 400; k++ {
		u2, u1 := math.Sincos(0.1 * float64(k))
		d.publish(d.subjects.Input(), fmt.Appendf(nil, `{"k": %d, "u": [%v, %v]}`, k, 5*u1, 5*u2))
		d.send("a", `{"k": %d, "y": %v}`, k, math.Hypot(1-5*u1, 2-5*u2)+0.1*random.NormFloat64())
		if k%20 == 0 {
			d.Await(k, "a")
		}
	}
	for k := int64(41); k <= 400; k++ {
		if e := d.Estimate("a", k); e.Status != wire.OK {
			if notOK++; notOK == 1 {
				t.Errorf("tick %d is %s: %s", k, e.Status, e.Reason)
			}
		}
	}
	if x := d.Latest("a").X; math.Hypot(x[0]-1, x[1]-2) > 0.05 || notOK > 0 {
		t.Errorf("the tag is at %v, and %d ticks were not ok", x, notOK)
	}
}
