package estimator

import (
	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/num/cmat"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/internal/num/slicesx"
)

// moments are the covariances between a node's signals and targets. A tap is a signal itself,
// or its output from one section of the memory.
type moments struct {
	layout
	size int // signals and targets
	// For each pair of taps, the part that is symmetric in the two signals and
	// the part that changes sign, as packed lower triangles.
	even, odd [][]float64
	store     linalg.Matrix // a row for each
}

func triangle(i, j int) int { return i*(i+1)/2 + j }

// reset makes m zero for this layout and number of signals and targets, reusing its memory.
func (m *moments) reset(l layout, size int) {
	taps, used := len(l.memory)+1, 0
	m.layout, m.size, m.even, m.odd = l, size, m.even[:0], m.odd[:0]
	m.store.Reset(taps*taps+1, triangle(size, 0))
	next := func() []float64 {
		used++
		return m.store.Row(used - 1)
	}
	none := next() // a tap has no odd part with itself
	for s := range len(l.memory) + 1 {
		for t := range s + 1 {
			m.even, m.odd = append(m.even, next()), append(m.odd, none)
			if s != t {
				m.odd[triangle(s, t)] = next()
			}
		}
	}
}

// packedSpectrum is the lower triangle of a spectrum at one frequency.
type packedSpectrum struct{ re, im []float64 }

// set packs a spectrum from three blocks: gaps with gaps, the other signals with gaps, and the
// others with each other. Each block is at the top left of its matrix.
func (p *packedSpectrum) set(gaps int, top, side, corner cmat.Dense) {
	size := triangle(gaps+corner.Rows, 0)
	p.re, p.im = slicesx.Resize(p.re, size), slicesx.Resize(p.im, size)
	for i := range gaps {
		p.put(triangle(i, 0), top.Row(i)[:i+1])
	}
	for i := range corner.Rows {
		p.put(triangle(gaps+i, 0), side.Row(i)[:gaps])
		p.put(triangle(gaps+i, gaps), corner.Row(i)[:i+1])
	}
}

func (p *packedSpectrum) put(at int, values []complex128) {
	re, im := p.re[at:][:len(values)], p.im[at:][:len(values)]
	for j, v := range values {
		re[j], im[j] = real(v), imag(v)
	}
}

func (m *moments) add(f frequency, spectrum packedSpectrum) {
	gains := m.memory.response(f.z)
	for s, gs := range gains {
		for t, gt := range gains[:s] {
			phase := gs * cmat.Conj(gt)
			floats.AddScaled(m.even[triangle(s, t)], f.weight*real(phase), spectrum.re)
			floats.AddScaled(m.odd[triangle(s, t)], -f.weight*imag(phase), spectrum.im)
		}
		floats.AddScaled(m.even[triangle(s, s)], f.weight*cmat.Abs2(gs), spectrum.re)
	}
}

// at is the covariance of signal i at tap s with signal j at tap t, which is not
// a later one.
func (m *moments) at(s, i, t, j int) float64 {
	taps := triangle(s, t)
	if i >= j {
		return m.even[taps][triangle(i, j)] + m.odd[taps][triangle(i, j)]
	}
	return m.even[taps][triangle(j, i)] - m.odd[taps][triangle(j, i)]
}

// block is the covariance of count signals or targets, from first on.
func (m *moments) block(first, count int) linalg.Matrix {
	cov := linalg.New(count, count)
	for i := range count {
		for j := range count {
			cov.Row(i)[j] = m.at(0, first+i, 0, first+j)
		}
	}
	return cov
}

// gram sets the lower triangle of a matrix to that of the features' covariance.
func (m *moments) gram(gram *linalg.Matrix) {
	gram.Reset(m.features(), m.features())
	for s := range len(m.memory) + 1 {
		for t := range s + 1 {
			even, odd := m.even[triangle(s, t)], m.odd[triangle(s, t)]
			block := gram.Data[s*m.signals*gram.Cols+t*m.signals:]
			for i := range m.signals {
				row, first := block[i*gram.Cols:][:i+1], triangle(i, 0)
				floats.AddTo(row, even[first:][:i+1], odd[first:][:i+1])
				for j := 0; j < i && s != t; j++ {
					block[j*gram.Cols+i] = even[first+j] - odd[first+j]
				}
			}
		}
	}
}

// cross is the covariance of the features with δ, which has n entries.
func (m *moments) cross(n int) linalg.Matrix {
	cross := linalg.New(m.features(), n)
	for f := range cross.Rows {
		for i := range n {
			cross.Row(f)[i] = m.at(f/m.signals, f%m.signals, 0, m.signals+i)
		}
	}
	return cross
}
