package fit

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/kalmesh/kalmesh/internal/num/graph"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// neighbors lists each sensor's neighbours.
type neighbors [][]int

// link tries ever denser graphs, and keeps the first for which the network can be designed.
func (f *fitter) link(ctx context.Context) error {
	distance := f.distances()
	for nearest := 2; ; nearest *= 2 {
		f.graph = nearGraph(distance, nearest)
		if f.positions == nil {
			f.graph.shorten(max(2, int(math.Ceil(math.Log(float64(len(f.IDs)))))))
		}
		f.Links = len(f.graph.links())
		err := f.checkDesign()
		if err == nil || nearest >= len(f.IDs)-1 || ctx.Err() != nil {
			return err
		}
	}
}

func (f *fitter) checkDesign() error {
	sc, err := scenario.Parse(f.Scenario(Heading{Name: "fitted"}), "the fitted scenario")
	if err != nil {
		return err
	}
	if _, err := estimator.NewDesign(sc.Network, sc.Options); err != nil {
		return fmt.Errorf("no network can run it: %w", err)
	}
	return nil
}

// distances returns the distance between each two sensors. Without positions it is 1 − |ρ|,
// where ρ is the correlation of their changes from tick to tick.
func (f *fitter) distances() *mat.Dense {
	n := len(f.IDs)
	distance := mat.NewDense(n, n, nil)
	if f.positions != nil {
		distance.Apply(func(i, j int, _ float64) float64 { return floats.Distance(f.positions[i], f.positions[j], 2) }, distance)
		return distance
	}
	filled := interpolated(f.y)
	var correlation mat.SymDense
	stat.CorrelationMatrix(&correlation, linalg.Sub(rows(filled, 1, f.Ticks), rows(filled, 0, f.Ticks-1)), nil)
	distance.Apply(func(_, _ int, r float64) float64 { return 1 - math.Abs(r) }, &correlation)
	return distance
}

// nearGraph links each sensor to its nearest few, and then the nearest pairs
// that are not yet connected.
func nearGraph(distance *mat.Dense, nearest int) neighbors {
	n, _ := distance.Dims()
	var pairs [][2]int
	for i := range n {
		for j := range i {
			pairs = append(pairs, [2]int{j, i})
		}
	}
	slices.SortStableFunc(pairs, func(a, b [2]int) int { return cmp.Compare(distance.At(a[0], a[1]), distance.At(b[0], b[1])) })
	g, rank, part := make(neighbors, n), make([]int, n), make([]int, n)
	for i := range part {
		part[i] = i
	}
	for _, pair := range pairs {
		i, j := pair[0], pair[1]
		rank[i], rank[j] = rank[i]+1, rank[j]+1
		if from, to := part[i], part[j]; from != to || min(rank[i], rank[j]) <= nearest {
			g.join(i, j)
			for k := range part {
				if part[k] == from {
					part[k] = to
				}
			}
		}
	}
	return g
}

func (g neighbors) join(i, j int) { g[i], g[j] = append(g[i], j), append(g[j], i) }

// shorten adds links until no sensor is more than diameter hops from another,
// since each hop delays a reading by a tick.
func (g neighbors) shorten(diameter int) {
	for from := range g {
		for {
			hops := g.hops(from)
			if slices.Max(hops) <= diameter {
				break
			}
			g.join(from, slices.Index(hops, slices.Max(hops)))
		}
	}
}

// hops is the length of the shortest path to each sensor, or -1 if there is none.
func (g neighbors) hops(from int) []int { return graph.FromNeighbors(g).Search(from).Hops }

// links lists each link once, in order.
func (g neighbors) links() (links [][2]int) {
	for i, linked := range g {
		for _, j := range slices.Sorted(slices.Values(linked)) {
			if i < j {
				links = append(links, [2]int{i, j})
			}
		}
	}
	return links
}
