package scenario

import (
	"hash/maphash"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Stated returns the model and the joint R in the file's own numbers, which are the same
// on every processor: nothing in them has been discretised or mended. The step is that of
// a continuous model, in seconds, and otherwise 0. If a program has built or changed
// these matrices, they are returned as they are.
func (s *Scenario) Stated() (model estimator.Model, jointR *mat.Dense, step float64) {
	model = s.Network.Model
	if s.plant.q == nil || s.checksum != checksum(s.Network) {
		return model, s.Network.R, 0
	}
	model.A, model.B, model.Q, model.UnknownQ = s.plant.a, s.plant.b, s.plant.typedQ, nil
	for _, states := range s.plant.unknownBlocks(s.Learn) {
		model.UnknownQ = append(model.UnknownQ, block(s.plant.typedQ, states))
	}
	if s.plant.continuous {
		step = s.plant.dt
	}
	return model, s.typedR, step
}

var checksumSeed = maphash.MakeSeed()

// checksum shows, within one process, whether the matrices have changed.
func checksum(net estimator.Network) uint64 {
	var h maphash.Hash
	h.SetSeed(checksumSeed)
	for _, m := range append([]*mat.Dense{net.A, net.B, net.Q, net.R}, net.UnknownQ...) {
		if m != nil {
			for _, x := range m.RawMatrix().Data {
				maphash.WriteComparable(&h, x)
			}
		}
		maphash.WriteComparable(&h, m == nil)
	}
	return h.Sum64()
}
