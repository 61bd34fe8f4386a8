package baseline

import (
	"fmt"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// gains are one node's matrices for one tick. With x̄ the predicted estimates,
//
//	x̂ᵢ = ownᵢ x̄ᵢ + mixᵢ Σⱼ shareᵢⱼ sendⱼ x̄ⱼ + readᵢ y
//
// A nil matrix is zero.
type gains struct {
	own, mix, send, read *mat.Dense
}

var errSingularPrior = fmt.Errorf("%w: a prior covariance is singular", ErrUndefined)

// correct returns the gains and the posterior of a node that keeps its own prior.
// The posterior is nil if the prior has grown beyond floating point.
func (p *problem) correct(nd node, prior *mat.Dense) (gains, *mat.Dense) {
	if !linalg.Finite(prior) {
		return gains{}, nil
	}
	if nd.weights == nil && len(nd.rows) > 0 {
		return p.correctExactly(nd, prior)
	}
	posterior := mat.DenseCopyOf(prior)
	if !newStepper(p.n).update(posterior, evidence{information: nd.information}) {
		return gains{}, nil
	}
	return p.kalmanGains(nd, nd.gain(posterior)), posterior
}

// correctExactly is correct for a node whose R is singular.
func (p *problem) correctExactly(nd node, prior *mat.Dense) (gains, *mat.Dense) {
	r := linalg.Pick(p.r, nd.rows, nd.rows)
	gainT, err := linalg.SolvePSD(linalg.Add(linalg.Sandwich(nd.c, prior), r), linalg.Mul(nd.c, prior))
	if err != nil {
		return gains{}, nil
	}
	g := p.kalmanGains(nd, mat.DenseCopyOf(gainT.T()))
	return g, linalg.Add(linalg.Sandwich(g.own, prior), linalg.Sandwich(g.read, r))
}

func (nd node) gain(posterior *mat.Dense) *mat.Dense {
	if nd.weights == nil {
		return nil
	}
	return linalg.Mul(posterior, nd.weights)
}

func (p *problem) kalmanGains(nd node, gain *mat.Dense) gains {
	g := gains{own: linalg.Eye(p.n), read: gain}
	if gain != nil {
		g.own.Sub(g.own, linalg.Mul(gain, nd.c))
	}
	return g
}

// withConsensus adds KCF's pull towards the neighbours' priors.
func (g gains) withConsensus(epsilon float64, prior *mat.Dense) gains {
	n, _ := prior.Dims()
	g.mix, g.send = linalg.Scale(epsilon/(1+mat.Norm(prior, 2)), prior), linalg.Eye(n)
	return g
}

// fuse is one tick of CI or ICF. It advances the priors in place, and reports
// how much they moved.
func (p *problem) fuse(nodes []node, priors []*mat.Dense) (all []gains, moved float64, err error) {
	all = make([]gains, len(nodes))
	for i, prior := range priors {
		all[i].send = inverse(prior)
		if all[i].send == nil {
			return nil, 0, errSingularPrior
		}
	}
	information := mat.NewDense(p.n, p.n, nil)
	for i, nd := range nodes {
		information.Copy(nd.information)
		for _, s := range nd.priors {
			floats.AddScaled(values(information), s.weight, values(all[s.from].send))
		}
		posterior := inverse(information)
		if posterior == nil {
			return nil, 0, errSingularPrior
		}
		all[i].mix, all[i].read = posterior, nd.gain(posterior)
		next := p.predict(posterior)
		moved = max(moved, change(priors[i], next))
		priors[i] = next
	}
	return all, moved, nil
}
