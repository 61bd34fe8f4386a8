package main

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// triangle has coupled states, unequal sensors and weighted links.
var triangle = network{
	A: mat.NewDense(3, 3, []float64{1.05, 0.1, 0, 0, 0.7, 0.2, 0, 0, -0.4}), Q: scale(0.1, identity(3)),
	C: mat.NewDense(3, 3, []float64{1, 0, 0, 0, 1, 0.5, 0.3, 0, 1}), R: mat.NewDense(3, 3, []float64{9, 0, 0, 0, 4, 0, 0, 0, 2}),
	adjacency: mat.NewDense(3, 3, []float64{0, 1, 0.5, 1, 0, 2, 0.5, 2, 0}), zeta: 0.6,
}

// fastNodes are kalmesh's, given only the network and the loop (S, 1, Γ).
func fastNodes(t *testing.T, d design, form estimator.Form) (nodes []*estimator.Node, neighbors [][]int) {
	t.Helper()
	m, n := d.C.Dims()
	net := estimator.Network{Model: estimator.Model{A: d.A, Q: d.Q}}
	for i := range m {
		net.Sensors = append(net.Sensors, estimator.Sensor{
			ID: fmt.Sprint(i), C: mat.NewDense(1, n, d.C.RawRowView(i)), R: filled(1, d.R.At(i, i)),
		})
		for j, weight := range d.adjacency.RawRowView(i)[:i] {
			if weight > 0 {
				net.Links = append(net.Links, estimator.Link{From: j, To: i, Weight: weight})
			}
		}
	}
	loop := estimator.Loop{S: d.S, B: d.ones.RawMatrix().Data, Gamma: d.Gamma.RawRowView(0)}
	fast, err := estimator.NewDesign(net, estimator.Options{Form: form, Tuning: estimator.TuningPaper, Synchronizer: loop})
	if err != nil {
		t.Fatal(err)
	}
	for i := range m {
		nodes = append(nodes, fast.NewNode(i, nil))
	}
	return nodes, net.Neighbors()
}

func TestTheFastFormsGiveTheSameEstimates(t *testing.T) {
	for name, net := range map[string]network{"ring": ring, "triangle": triangle} {
		d := newDesign(net)
		for _, form := range []estimator.Form{estimator.FormFull, estimator.FormReduced} {
			nodes, neighbors := fastNodes(t, d, form)
			plant, tick := d.simulate(rand.New(rand.NewPCG(3, 4))), d.start()
			for k := range 60 {
				_, y := plant()
				messages := make([][]float64, len(nodes))
				for i, node := range nodes {
					messages[i] = node.Step(y.RawRowView(i), nil)
				}
				for i, printed := range tick(y) {
					var heard [][]float64
					for _, j := range neighbors[i] {
						heard = append(heard, messages[j])
					}
					nodes[i].Exchange(heard)
					nodes[i].Readout(0, true)
					if want := printed.RawMatrix().Data; !floats.EqualApprox(nodes[i].Raw(), want, 1e-9) {
						t.Fatalf("%s, %s form, tick %d: sensor %d has %v, and as printed %v", name, form, k+1, i+1, nodes[i].Raw(), want)
					}
				}
			}
		}
	}
}
