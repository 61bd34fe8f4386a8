package baseline

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/control"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/internal/num/slicesx"
)

// maxFusionTicks bounds the wait for the covariances of CI and ICF to settle.
const maxFusionTicks = 20_000

// steady returns every node's true error covariance, and KCF's ε.
func (p *problem) steady() (covariances []*mat.Dense, epsilon float64, err error) {
	if p.method == Central { // it needs no weights, which are costly for many rows
		covariance := p.errorAlone(node{rows: slicesx.Range(0, p.Rows()), c: p.c})
		return slices.Repeat([]*mat.Dense{covariance}, len(p.Sensors)), 0, nil
	}
	nodes, err := p.nodes()
	if err != nil {
		return nil, 0, err
	}
	if p.method == Local || p.method == CM {
		for _, nd := range nodes {
			covariances = append(covariances, p.errorAlone(nd))
		}
		return covariances, 0, nil
	}
	if err = p.checkJointSize(); err != nil {
		return nil, 0, err
	}
	var all []gains
	if p.method == KCF {
		all, epsilon, err = p.tunedKCF(nodes)
	} else {
		all, err = p.steadyFusion(nodes)
	}
	if err != nil {
		return nil, 0, err
	}
	return p.joint(nodes, all, p.TrueQ, p.TrueR).covariances(exactly, math.Inf(1)), epsilon, nil
}

// steadyAlone returns the steady gains and prior of a node that keeps its own prior.
func (p *problem) steadyAlone(nd node) (gains, *mat.Dense, error) {
	if nd.weights == nil {
		var r *mat.Dense
		if len(nd.rows) > 0 {
			r = linalg.Pick(p.r, nd.rows, nd.rows)
		}
		k, err := control.SteadyKalman(p.A, nd.c, p.Q, r)
		return p.kalmanGains(nd, k.Gain), k.Prior, err
	}
	root, err := linalg.Root(nd.information)
	if err != nil {
		return gains{}, nil, err
	}
	k, err := control.SteadyKalman(p.A, mat.DenseCopyOf(root.T()), p.Q, linalg.Eye(p.n))
	if err != nil {
		return gains{}, nil, err
	}
	return p.kalmanGains(nd, nd.gain(k.Posterior)), k.Prior, nil
}

// errorAlone is the true error covariance of such a node, or nil if it has no
// stable filter.
func (p *problem) errorAlone(nd node) *mat.Dense {
	g, _, err := p.steadyAlone(nd)
	if err != nil {
		return nil
	}
	noise := linalg.Scale(p.TrueQ, linalg.Sandwich(g.own, p.Q))
	if g.read != nil {
		noise.Add(noise, linalg.Scale(p.TrueR, linalg.Sandwich(g.read, linalg.Pick(p.r, nd.rows, nd.rows))))
	}
	covariance, err := control.Lyapunov(linalg.Mul(g.own, p.A), noise)
	if err != nil {
		return nil
	}
	return covariance
}

// steadyFusion runs the covariances of CI or ICF, from the central filter's,
// until they settle.
func (p *problem) steadyFusion(nodes []node) ([]gains, error) {
	central, err := control.SteadyKalman(p.A, p.c, p.Q, p.r)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUndefined, err)
	}
	if !linalg.Definite(central.Prior) {
		return nil, errSingularPrior
	}
	priors := slices.Repeat([]*mat.Dense{central.Prior}, len(nodes))
	var watch settling
	for range maxFusionTicks {
		if all, moved, err := p.fuse(nodes, priors); err != nil || watch.done(moved) {
			return all, err
		}
	}
	return nil, fmt.Errorf("%w: its covariances do not settle in %d ticks", ErrUndefined, maxFusionTicks)
}
