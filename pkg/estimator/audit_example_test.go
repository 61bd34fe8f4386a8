package estimator_test

import (
	"fmt"
	"log"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Three thermometers watch one room, and nobody knows their noise. The window learns it, and
// later finds that one of them has stuck.
func ExampleWindow_Health() {
	one := func() *mat.Dense { return mat.NewDense(1, 1, []float64{1}) } // a first guess
	net := estimator.Network{Model: estimator.Model{A: one(), Q: one(), UnknownQ: []*mat.Dense{one()}, X0: []float64{20}}}
	for _, id := range []string{"door", "desk", "shelf"} {
		net.Sensors = append(net.Sensors, estimator.Sensor{ID: id, C: one(), R: one(), Unknown: []estimator.Unknown{{R: true}}})
	}
	w, err := estimator.NewWindow(net, estimator.WindowOptions{})
	if err != nil {
		log.Fatal(err)
	}
	rng, room := rand.New(rand.NewPCG(1, 1)), 20.0
	for tick := int64(1); tick <= 600; tick++ {
		room += 0.02 * rng.NormFloat64()
		w.Advance(tick)
		for sensor, sd := range []float64{0.1, 0.1, 0.3} {
			y := room + sd*rng.NormFloat64()
			if sensor == 1 && tick > 550 {
				y = 19.5
			}
			w.Read(sensor, tick, []float64{y}, 1)
		}
	}
	for sensor, rows := range w.Noise().Sensors {
		fmt.Printf("%s has noise of %.1f\n", net.Sensors[sensor].ID, math.Sqrt(rows[0].R))
	}
	for _, fault := range w.Health().Faulty {
		fmt.Printf("%s is %s at %v\n", net.Sensors[fault.Sensor].ID, fault.Kind, fault.Size)
	}
	// Output:
	// door has noise of 0.1
	// desk has noise of 0.1
	// shelf has noise of 0.3
	// desk is stuck at 19.5
}
