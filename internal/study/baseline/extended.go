package baseline

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/internal/num/slicesx"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// extended is CM, CI or ICF in information form, with each node linearising at its
// own prediction.
type extended struct {
	*problem
	q     linalg.Matrix
	nodes []*extendedNode
	sum   information
	step  stepper

	jacobian, noise, whitened linalg.Matrix
	value, residual           []float64
	present                   []int
}

// information is the inverse of a covariance, and that times the mean.
type information struct {
	matrix linalg.Matrix
	vector []float64
}

func newInformation(n int) information { return information{linalg.New(n, n), make([]float64, n)} }

func (s information) clear() {
	clear(s.matrix.Data)
	clear(s.vector)
}

func (s information) add(weight float64, other information) {
	linalg.Axpy(weight, other.matrix.Data, s.matrix.Data)
	linalg.Axpy(weight, other.vector, s.vector)
}

type extendedNode struct {
	x            []float64
	p            linalg.Matrix
	prior, novel information
	shares       []share
}

func newExtended(net estimator.Network, method Method, opt Options) (*extended, error) {
	p, err := newProblem(net, method, opt)
	if err != nil {
		return nil, err
	}
	n, start := p.n, p.start()
	if !linalg.Definite(p.predict(start)) {
		return nil, errSingularPrior
	}
	e := &extended{problem: p, q: linalg.From(net.Q), sum: newInformation(n), step: newStepper(n)}
	for i, s := range net.Sensors {
		if s.Rows() > 0 && !linalg.Definite(s.R) {
			return nil, singularNoise(s)
		}
		node := &extendedNode{
			x: make([]float64, n), p: linalg.From(start), prior: newInformation(n), novel: newInformation(n), shares: p.metropolis(i),
		}
		copy(node.x, net.X0)
		e.nodes = append(e.nodes, node)
	}
	return e, nil
}

func singularNoise(s estimator.Sensor) error {
	return fmt.Errorf("%w: the R of %s is singular", ErrUndefined, s.ID)
}

func (e *extended) Estimate(node int) []float64 { return e.nodes[node].x }

func (e *extended) Step(y, u []float64) {
	for i, node := range e.nodes {
		e.move(node, u)
		setInverse(node.prior.matrix, node.p)
		node.prior.matrix.Apply(node.prior.vector, node.x)
		rows := e.Sensors[i].Rows()
		e.weigh(node, e.Sensors[i], y[:rows], u)
		y = y[rows:]
	}
	factor := float64(len(e.nodes))
	if e.method == CI {
		factor = 1
	}
	for _, node := range e.nodes {
		e.sum.clear()
		if !e.fusesPriors() {
			e.sum.add(1, node.prior)
		}
		for _, s := range node.shares {
			if e.fusesPriors() {
				e.sum.add(s.weight, e.nodes[s.from].prior)
			}
			e.sum.add(factor*s.weight, e.nodes[s.from].novel)
		}
		setInverse(node.p, e.sum.matrix)
		node.p.Apply(node.x, e.sum.vector)
	}
}

// setInverse leaves NaN, and so an unbounded error, if m has no inverse.
func setInverse(dst, m linalg.Matrix) {
	if copy(dst.Data, m.Data); !invert(dst) {
		floats.Scale(math.NaN(), dst.Data)
	}
}

// linearize leaves the value and the Jacobian of f at x in e, or those of the matrix
// if f is nil.
func (e *extended) linearize(f estimator.Function, matrix *mat.Dense, x, u []float64) {
	rows := linalg.Rows(matrix)
	e.jacobian.Reset(rows, e.n)
	e.value = slicesx.Resize(e.value, rows)
	if f != nil {
		f.Eval(e.value, e.jacobian.Data, x, u)
		return
	}
	for i := range rows {
		copy(e.jacobian.Row(i), matrix.RawRowView(i))
	}
	e.jacobian.Apply(e.value, x)
}

// move predicts a node's estimate, by A and B where F is undefined.
func (e *extended) move(node *extendedNode, u []float64) {
	e.linearize(e.F, e.A, node.x, u)
	if e.F == nil || floats.HasNaN(e.jacobian.Data) {
		e.linearize(nil, e.A, node.x, u)
		if len(u) > 0 {
			linalg.AddApply(e.value, 1, e.B, u)
		}
	}
	copy(node.x, e.value)
	e.step.predict(node.p, e.jacobian, e.q)
}

// weigh sets what the rows of a node's reading that are present say about the state.
func (e *extended) weigh(node *extendedNode, s estimator.Sensor, y, u []float64) {
	node.novel.clear()
	if len(y) == 0 {
		return
	}
	e.linearize(s.H, s.C, node.x, u)
	e.present, e.residual = e.present[:0], e.residual[:0]
	for i, reading := range y {
		residual := reading - e.value[i]
		if s.Offset != nil {
			residual -= s.Offset[i]
		}
		if turn := s.Turn(i); turn > 0 {
			residual = math.Remainder(residual, turn)
		}
		// The reading that the linearised sensor would have given.
		if residual += linalg.Dot(e.jacobian.Row(i), node.x); !math.IsNaN(residual) {
			e.present, e.residual = append(e.present, i), append(e.residual, residual)
		}
	}
	e.noise.Reset(len(e.present), len(e.present))
	e.whitened.Reset(len(e.present), e.n)
	for i, row := range e.present {
		copy(e.whitened.Row(i), e.jacobian.Row(row))
		for j, column := range e.present {
			e.noise.Row(i)[j] = s.R.At(row, column)
		}
	}
	e.noise.Cholesky()
	e.noise.WhitenAll(e.whitened)
	e.noise.Whiten(e.residual)
	node.novel.matrix.AddTMul(1, e.whitened, e.whitened)
	for i, residual := range e.residual {
		linalg.Axpy(residual, e.whitened.Row(i), node.novel.vector)
	}
}
