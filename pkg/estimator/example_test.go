package estimator_test

import (
	"errors"
	"fmt"
	"log"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// rooms is two temperatures that drift, watched by three sensors in a line. No
// sensor could estimate both on its own.
func rooms() estimator.Network {
	sensor := func(id string, c ...float64) estimator.Sensor {
		return estimator.Sensor{ID: id, C: mat.NewDense(1, 2, c), R: mat.NewDense(1, 1, []float64{1})}
	}
	return estimator.Network{
		Model: estimator.Model{
			A:  mat.NewDense(2, 2, []float64{1, 0, 0, 1}),
			Q:  mat.NewDense(2, 2, []float64{0.1, 0, 0, 0.1}),
			X0: []float64{20, 20},
		},
		Sensors: []estimator.Sensor{sensor("west", 1, 0), sensor("door", 0.5, 0.5), sensor("east", 0, 1)},
		Links:   []estimator.Link{{From: 0, To: 1, Weight: 1}, {From: 1, To: 2, Weight: 1}},
	}
}

// Design a filter, and learn each node's error before anything runs.
func Example() {
	net := rooms()
	design, err := estimator.NewDesign(net, estimator.Options{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("central %.2f\n", mat.Trace(design.Posterior()))
	for i, p := range design.Predict() {
		fmt.Printf("%-7s %.2f\n", net.Sensors[i].ID, mat.Trace(p.Estimate))
	}
	// Output:
	// central 0.48
	// west    0.56
	// door    0.48
	// east    0.56
}

// Drive a network by hand: every node steps, exchanges and reads out.
func ExampleNode() {
	net := rooms()
	design, err := estimator.NewDesign(net, estimator.Options{})
	if err != nil {
		log.Fatal(err)
	}
	nodes := []*estimator.Node{design.NewNode(0, nil), design.NewNode(1, nil), design.NewNode(2, nil)}
	readings := [][]float64{{18}, {21}, {24}}
	messages, estimates := make([][]float64, 3), make([][]float64, 3)
	for range 100 {
		for i, node := range nodes {
			messages[i] = node.Step(readings[i], nil)
		}
		for i, neighbors := range net.Neighbors() {
			var heard [][]float64
			for _, j := range neighbors {
				heard = append(heard, messages[j])
			}
			nodes[i].Exchange(heard)
			estimates[i] = nodes[i].Readout(0, true)
		}
	}
	fmt.Printf("%.2f\n", estimates)
	// Output: [[18.00 24.00] [18.00 24.00] [18.00 24.00]]
}

// Local filters, each on one reading, add up to the Kalman filter.
func ExampleDesign_Decompose() {
	net := rooms()
	net.X0 = nil
	design, err := estimator.NewDesign(net, estimator.Options{})
	if err != nil {
		log.Fatal(err)
	}
	parts, err := design.Decompose()
	if err != nil {
		log.Fatal(err)
	}
	kalman, err := estimator.NewCentral(net, nil, design.Posterior())
	if err != nil {
		log.Fatal(err)
	}
	ticks := [][]float64{{1, 2, 4}, {0, 3, 5}, {2, 2, 3}}
	for _, y := range ticks {
		kalman.Step(y, nil)
	}

	sum, b := mat.NewVecDense(2, nil), mat.NewVecDense(2, parts.B)
	for r, f := range parts.F {
		xi := mat.NewVecDense(2, nil)
		for _, y := range ticks {
			xi.MulVec(parts.Lambda, xi)
			xi.AddScaledVec(xi, y[r], b)
		}
		xi.MulVec(f, xi)
		sum.AddVec(sum, xi)
	}
	fmt.Printf("%.6f\n%.6f\n", sum.RawVector().Data, kalman.Estimate())
	// Output:
	// [0.826625 2.514355]
	// [0.826625 2.514355]
}

// The centralized filter takes all readings at once. Without any, it grows less sure.
func ExampleCentral() {
	kalman, err := estimator.NewCentral(rooms(), nil, nil)
	if err != nil {
		log.Fatal(err)
	}
	for _, y := range [][]float64{{18, 21, 24}, nil} {
		kalman.Step(y, nil)
		fmt.Printf("%.2f, error %.2f\n", kalman.Estimate(), mat.Trace(kalman.Covariance()))
	}
	// Output:
	// [19.05 22.19], error 0.94
	// [19.05 22.19], error 1.14
}

// leakyIntegral adds a fading memory to plain consensus, for plants that drift:
// ℓ(z) = Γ₁/(z−1) + Γ₂/((z−1)(z−leak)).
type leakyIntegral struct{ leak float64 }

func (s leakyIntegral) Synchronize(p estimator.SyncProblem) (estimator.Loop, error) {
	if !slices.Equal(p.Roots, []complex128{1}) {
		return estimator.Loop{}, errors.New("this protocol is for random walks")
	}
	loop := estimator.NewLoop([]complex128{1, complex(s.leak, 0)})
	largest := slices.Max(p.Spectrum)
	loop.Gamma = []float64{1 / largest, 0.1 / largest}
	return loop, nil
}

// A protocol of your own gets the stability check, the readout and the exact errors.
func ExampleSynchronizer() {
	design, err := estimator.NewDesign(rooms(), estimator.Options{Synchronizer: leakyIntegral{leak: 0.5}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("disagreement shrinks to %.2f per tick\n", design.Radius())
	fmt.Printf("error at the west sensor %.2f\n", mat.Trace(design.Predict()[0].Estimate))
	// Output:
	// disagreement shrinks to 0.61 per tick
	// error at the west sensor 0.56
}
