package baseline

import (
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/internal/num/slicesx"
)

// share is the weight that a node gives to what it hears from another.
type share struct {
	from   int
	weight float64
}

// node is the fixed part of one node's filter: what it hears.
type node struct {
	priors []share    // how it mixes the nodes' priors; nil if it does not
	rows   []int      // the readings that it uses; empty if none
	c      *mat.Dense // their rows of C
	// A node that can invert its noise weighs readings by Cᵀ R⁻¹, times their
	// shares, and gains the information weights·c. Otherwise weights is nil.
	weights, information *mat.Dense
}

// nodes lays out the method. The central filter is a single node.
func (p *problem) nodes() ([]node, error) {
	if p.method == Central {
		return []node{p.kalmanNode(slicesx.Range(0, p.Rows()))}, nil
	}
	own := make([]node, len(p.Sensors))
	for i, rows := range p.rowsOf {
		own[i] = p.kalmanNode(rows)
		if p.method != Local && len(rows) > 0 && own[i].weights == nil {
			return nil, singularNoise(p.Sensors[i])
		}
	}
	if p.method == Local {
		return own, nil
	}
	nodes, m := make([]node, len(own)), float64(len(own))
	for i := range nodes {
		switch p.method {
		case KCF:
			nodes[i] = p.pooledNode(own, p.neighborhood(i, 1), 1)
			nodes[i].priors = p.neighborhood(i, -float64(len(p.neighbors[i])))
		case CM:
			nodes[i] = p.pooledNode(own, p.metropolis(i), m)
		default:
			shares, factor := p.metropolis(i), 1.0
			if p.method == ICF {
				factor = m
			}
			nodes[i] = p.pooledNode(own, shares, factor)
			nodes[i].priors = shares
		}
	}
	return nodes, nil
}

// kalmanNode uses the given rows, and knows their joint noise.
func (p *problem) kalmanNode(rows []int) node {
	nd := node{rows: rows, information: mat.NewDense(p.n, p.n, nil)}
	if len(rows) == 0 {
		return nd
	}
	nd.c = linalg.Pick(p.c, rows, slicesx.Range(0, p.n))
	r := linalg.Pick(p.r, rows, rows)
	if weighted, err := linalg.SolvePSD(r, nd.c); err == nil && linalg.Definite(r) {
		nd.weights = mat.DenseCopyOf(weighted.T())
		nd.information.Mul(nd.weights, nd.c)
	}
	return nd
}

// pooledNode sums the sensors' information in the given shares, times factor.
func (p *problem) pooledNode(own []node, shares []share, factor float64) node {
	nd := node{information: mat.NewDense(p.n, p.n, nil)}
	var columns []float64
	for _, s := range shares {
		sensor := own[s.from]
		nd.rows = append(nd.rows, sensor.rows...)
		for j := range sensor.rows {
			column := mat.Col(nil, j, sensor.weights)
			floats.Scale(factor*s.weight, column)
			columns = append(columns, column...)
		}
	}
	if len(nd.rows) > 0 {
		nd.c = linalg.Pick(p.c, nd.rows, slicesx.Range(0, p.n))
		nd.weights = mat.DenseCopyOf(mat.NewDense(len(nd.rows), p.n, columns).T())
		nd.information.Mul(nd.weights, nd.c)
	}
	return nd
}

// neighborhood gives node i the weight own, and each of its neighbours 1.
func (p *problem) neighborhood(i int, own float64) []share {
	shares := []share{{i, own}}
	for _, j := range p.neighbors[i] {
		shares = append(shares, share{j, 1})
	}
	return shares
}

// metropolis is row i of the Metropolis averaging matrix to the power Rounds.
func (p *problem) metropolis(i int) []share {
	row, next := make([]float64, len(p.Sensors)), make([]float64, len(p.Sensors))
	row[i] = 1
	for range p.Rounds {
		copy(next, row)
		for _, l := range p.Links {
			flow := (row[l.From] - row[l.To]) / float64(1+max(len(p.neighbors[l.From]), len(p.neighbors[l.To])))
			next[l.From] -= flow
			next[l.To] += flow
		}
		row, next = next, row
	}
	var shares []share
	for j, weight := range row {
		if weight > 0 {
			shares = append(shares, share{j, weight})
		}
	}
	return shares
}
