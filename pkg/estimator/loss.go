package estimator

import (
	"fmt"
	"math"
	"runtime"
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/cmat"
	"github.com/kalmesh/kalmesh/internal/num/graph"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// Random loss acts on second moments like a weaker loop plus white noise on each
// link, in proportion to the gap across it. A message lost with probability p in
// each direction leaves a link working with probability (1−p)². With probability
// p(1−p) each end alone applies its term, and withdraws it a tick or more later.

// meanGain is ℓ(z) averaged over the losses: (1−p)² ℓ(z) + p(1−p)·withdrawn(z).
func (a *analysis) meanGain(z complex128) complex128 {
	q := 1 - a.loss
	return complex(q*q, 0)*a.loop.at(z) + complex(a.loss*q, 0)*a.withdrawn(z)
}

// withdrawn is the response ΓB/(z − p) to a term that lasts until the next message gets
// through.
func (a *analysis) withdrawn(z complex128) complex128 {
	return complex(linalg.Dot(a.loop.Gamma, a.loop.B), 0) / (z - complex(a.loss, 0))
}

// gapCovariances are the covariances of aᵢⱼ(Δⱼ − Δᵢ), by the link's ends in order.
type gapCovariances map[[2]int]linalg.Matrix

// nearLinks lists the links that touch the node or a neighbour.
func nearLinks(g graph.Graph, node int) []Link {
	const most = 96
	var links []Link
	for _, near := range append([]graph.Arc{{To: node}}, g[node]...) {
		for _, arc := range g[near.To] {
			if len(links) == most {
				return links
			}
			if l := (Link{min(near.To, arc.To), max(near.To, arc.To), arc.Weight}); !slices.Contains(links, l) {
				links = append(links, l)
			}
		}
	}
	return links
}

// nearby holds the links near a node, with a row for each one's gap covariance. A last row has
// their mean, which stands for every link farther off.
type nearby struct {
	links       []Link
	covariances linalg.Matrix
}

func (s gapCovariances) near(g graph.Graph, node int) nearby {
	links := nearLinks(g, node)
	covariance := func(i int) []float64 { return s[[2]int{links[i].From, links[i].To}].Data }
	covariances := linalg.New(len(links)+1, len(covariance(0)))
	for i := range links {
		copy(covariances.Row(i), covariance(i))
		linalg.Axpy(1/float64(len(links)), covariance(i), covariances.Row(len(links)))
	}
	return nearby{links, covariances}
}

// linkCovariances finds the gap covariance of each link near the given nodes.
func (d *Design) linkCovariances(sf *spectralFactor, nodes []int, loss float64) gapCovariances {
	width, covariances := d.MessageSize(), gapCovariances{}
	var links []Link
	for _, node := range nodes {
		for _, l := range nearLinks(d.graph, node) {
			if ends := [2]int{l.From, l.To}; covariances[ends].Rows == 0 {
				covariances[ends], links = linalg.New(width, width), append(links, l)
			}
		}
	}
	// The noise of losses widens the gaps, which adds to that noise in turn.
	works := (1 - loss) * (1 - loss)
	feedback := 1 / (1 - min(d.loop.lossLoad(sampleSpectrum(d.spectrum, 4), works, heaviest(d.net.Links))/2, 0.8))
	inBatches(len(links), 2*largestBatch, func(first, end int) {
		a, gap := d.newAnalysis(sf, d.loop, loss), make([]complex128, len(d.graph))
		for p := range sf.points {
			a.moveTo(&sf.points[p])
			for _, l := range links[first:end] {
				copy(gap, a.share(l.From))
				cmat.Axpy(-1, a.share(l.To), gap)
				a.respond([][]complex128{gap}, noNode)
				a.messageSpectrum(1)
				covariance, scale := covariances[[2]int{l.From, l.To}], feedback*a.point.weight*l.Weight*l.Weight
				for i, v := range a.sum.Data {
					covariance.Data[i] += scale * real(v)
				}
				runtime.Gosched()
			}
		}
	})
	return covariances
}

// addLosses adds the noise of lost messages to the groups' spectrum in a.sum. It is the sum,
// over the links, of coupling ⊗ gap covariance.
func (a *analysis) addLosses(groups [][]complex128, near nearby) {
	width, count := a.MessageSize(), len(groups)
	a.coupleLinks(groups, near.links)
	a.lossBlocks.Reset(2*count*count, width*width)
	a.lossBlocks.AddTMul(1, a.couplings.Parts(), near.covariances)
	for g := range count {
		for h := range count {
			re, im := a.lossBlocks.Row(2*(g*count+h)), a.lossBlocks.Row(2*(g*count+h)+1)
			for i := range width {
				block := a.sum.Row(g*width + i)[h*width:][:width]
				for j := range block {
					block[j] += complex(re[i*width+j], im[i*width+j])
				}
			}
		}
	}
}

// coupleLinks sets a.couplings. Row k is the cross-spectrum of the groups when unit noise
// enters on link k. The last row is that for all other links together.
func (a *analysis) coupleLinks(groups [][]complex128, links []Link) {
	q, m, count := 1-a.loss, float64(len(a.graph)), len(groups)
	both := q * q * (1 - q*q) * cmat.Abs2(a.loop.at(a.point.z)) / (m * m)
	single := a.loss * q * cmat.Abs2(a.withdrawn(a.point.z)) / (m * m)
	// A term that only one end applies also moves the network's mean. That cancels in a gap,
	// but not in the other groups.
	gaps := count - 1
	if a.rounds.active() {
		gaps--
	}
	withMean := &a.weighted
	withMean.Reset(count, len(a.graph))
	for g, weight := range groups {
		row := withMean.Row(g)
		if copy(row, weight); g >= gaps {
			for i := range row {
				row[i]++
			}
		}
	}
	// A link's coupling is the sum, over its two ends, of the weights there times
	// the conjugate of this.
	coupling := func(here, there complex128) complex128 {
		return complex(both+single, 0)*here - complex(both, 0)*there
	}
	a.couplings.Reset(len(links)+1, count*count)
	others := cmat.Dense{Rows: count, Cols: count, Data: a.couplings.Row(len(links))}
	a.scratch.Reset(1, len(a.graph))
	for h := range count {
		theirs := withMean.Row(h)
		for i, arcs := range a.graph {
			var around complex128
			for _, arc := range arcs {
				around += theirs[arc.To]
			}
			a.scratch.Data[i] = cmat.Conj(coupling(complex(float64(len(arcs)), 0)*theirs[i], around))
		}
		for g := range count {
			others.Row(g)[h] = cmat.Dot(withMean.Row(g), a.scratch.Data)
		}
	}
	a.scratch.Reset(2, count)
	atFrom, atTo := a.scratch.Row(0), a.scratch.Row(1)
	for k, l := range links {
		for h := range count {
			from, to := withMean.Row(h)[l.From], withMean.Row(h)[l.To]
			atFrom[h], atTo[h] = cmat.Conj(coupling(from, to)), cmat.Conj(coupling(to, from))
		}
		for g := range count {
			from, to := withMean.Row(g)[l.From], withMean.Row(g)[l.To]
			own, rest := a.couplings.Row(k)[g*count:][:count], others.Row(g)
			for h := range own {
				own[h] = from*atFrom[h] + to*atTo[h]
				rest[h] -= own[h]
			}
		}
	}
}

func heaviest(links []Link) float64 {
	weight := 0.0
	for _, l := range links {
		weight = max(weight, l.Weight)
	}
	return weight
}

// LossLoad says how near the network is to losing mean-square stability when
// each message is lost with the given probability, in each direction on its own.
// Below 1 it is certain to be stable. It is +Inf if even the mean diverges.
func (d *Design) LossLoad(loss float64) float64 { return d.lossLoad(d.loop, loss, 32) }

func (d *Design) lossLoad(loop Loop, loss float64, modes int) float64 {
	return loop.lossLoad(sampleSpectrum(d.spectrum, modes), (1-loss)*(1-loss), heaviest(d.net.Links))
}

// stabilizeUnderLoss rescales the gain, if it must, to be mean-square stable at the
// stated loss and stable without any.
func (d *Design) stabilizeUnderLoss(loop Loop) (Loop, error) {
	const comfortable = 0.6
	if d.opt.Loss == 0 {
		return loop, nil
	}
	best, least := loop, math.Inf(1)
	for step := 0; step <= 60 && least > comfortable; step++ {
		power := float64((step + 1) / 2 * (step%2*2 - 1)) // 0, 1, −1, 2, −2, …
		trial := loop.scaled(math.Pow(1.04, power))
		if load := d.lossLoad(trial, d.opt.Loss, 32); load < least && trial.radius(sampleSpectrum(d.spectrum, 32)) < 1 {
			best, least = trial, load
		}
	}
	if least >= 1 {
		return Loop{}, fmt.Errorf("%w: no gain was found that is mean-square stable at a loss of %.3g; "+
			"state a lower loss, add links, or sample faster", ErrUnsynchronizable, d.opt.Loss)
	}
	return best, nil
}
