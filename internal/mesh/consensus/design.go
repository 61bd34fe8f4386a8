package consensus

import (
	"errors"
	"hash/crc32"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/mesh/catalog"
	"github.com/kalmesh/kalmesh/internal/mesh/membership"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Cache holds the designs that a process has made. It is safe for concurrent use.
type Cache struct {
	// Designer may be replaced, while no node runs, by one that remembers more.
	Designer func(estimator.Network, estimator.Options) (*estimator.Design, error)

	catalog   *catalog.Catalog
	opt       estimator.Options
	everyNode bool
	first     *Design

	mu     sync.Mutex
	recent membership.Recent[Design]
}

// NewCache is for a scenario and its plan. If the process runs every node, their
// readouts are fitted together.
func NewCache(c *catalog.Catalog, opt estimator.Options, first *membership.Plan, everyNode bool) *Cache {
	cache := &Cache{Designer: estimator.NewDesign, catalog: c, opt: opt, everyNode: everyNode}
	cache.first = &Design{cache: cache, plan: first, tuned: true}
	return cache
}

// Design is the filter for a plan. It is built in the background, and its fields may be read
// once Built reports true.
type Design struct {
	cache *Cache
	plan  *membership.Plan
	tuned bool      // the loop is tuned here, and not given
	given []float64 // the loop's coefficients, from the node that proposed the formation

	once  sync.Once
	built atomic.Bool

	*estimator.Design
	Err       error
	loop      []float64 // S, B and Γ in a row
	closed    []float64 // A − KCA
	reduction []float64 // prior − posterior: how much the readings of one tick lower the covariance
	horizon   int64
	tuning    estimator.Tuning

	appraise  sync.Once
	appraised atomic.Bool
	drawback  string
}

// Find finds or starts the design for a plan, with the given loop or, for nil, the
// best. The loop travels with a formation because another processor might tune it
// differently.
func (c *Cache) Find(p *membership.Plan, loop []float64) *Design {
	matches := func(d *Design) bool {
		switch {
		case !d.plan.Same(p):
			return false
		case loop == nil:
			return d.tuned
		case d.tuned:
			return d.Built() && slices.Equal(d.loop, loop)
		}
		return slices.Equal(d.given, loop)
	}
	if matches(c.first) {
		return c.first
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.recent.Find(matches, func() *Design { return &Design{cache: c, plan: p, tuned: loop == nil, given: loop} })
}

// Built reports whether Build has ended.
func (d *Design) Built() bool { return d.built.Load() }

// Build designs the filter, once.
func (d *Design) Build() {
	d.once.Do(func() {
		defer d.built.Store(true)
		d.Design, d.Err = d.solve()
		if d.Err != nil {
			return
		}
		net, loop := d.Network(), d.Loop()
		d.loop = slices.Concat(linalg.Flatten(loop.S), loop.B, loop.Gamma)
		c, row := mat.NewDense(net.Rows(), net.States(), nil), 0
		for _, s := range net.Sensors {
			for i := range s.Rows() {
				c.SetRow(row, s.C.RawRowView(i))
				row++
			}
		}
		d.closed = linalg.Flatten(linalg.Sub(net.A, linalg.Mul(d.Gain(), c, net.A)))
		d.reduction = linalg.Flatten(linalg.Sub(d.Prior(), d.Posterior()))
		d.horizon, d.tuning = int64(d.Horizon()), d.Options().Tuning
	})
}

// Coefficients are the loop's, as a formation carries them.
func (d *Design) Coefficients() []float64 { return d.loop }

// Checksum is the same wherever the plan, the loop and the seed are.
func (d *Design) Checksum(seed []float64) uint32 {
	return catalog.RoughHash(crc32.ChecksumIEEE(d.plan.Encoded), d.loop, seed)
}

var errUnfit = errors.New("the formation does not fit the model")

func (d *Design) solve() (*estimator.Design, error) {
	sensors := make([]estimator.Sensor, len(d.plan.Members))
	for i, s := range d.plan.Members {
		var fits bool
		if sensors[i], fits = d.cache.catalog.Sensor(s); !fits {
			return nil, errUnfit
		}
	}
	net, opt := d.cache.catalog.Network(sensors), d.cache.opt
	for _, l := range d.plan.Links {
		net.Links = append(net.Links, estimator.Link(l))
	}
	if d.plan != d.cache.first.plan {
		opt.Zeta = 0 // it was chosen for the scenario's graph
	}
	if !d.tuned {
		order := int(math.Sqrt(float64(len(d.given)+1))) - 1
		if order < 1 || len(d.given) != order*(order+2) {
			return nil, errUnfit
		}
		s, rest := d.given[:order*order], d.given[order*order:]
		opt.Synchronizer = estimator.Loop{S: mat.NewDense(order, order, s), B: rest[:order], Gamma: rest[order:]}
	}
	return d.cache.Designer(net, opt)
}

// prepare fits a member's readouts.
func (d *Design) prepare(lossy bool, member int) {
	switch {
	case d.Prepared(lossy, member):
	case d.cache.everyNode:
		d.Prepare(lossy)
	default:
		d.Prepare(lossy, member)
	}
}

// Ready builds and appraises the design, which a node does before it proposes a formation. If
// one process runs every node, it also fits all readouts. That takes long, and the old
// formation keeps running meanwhile.
func (d *Design) Ready() {
	if d.Build(); d.Err == nil && d.Drawback() == "" && d.cache.everyNode {
		d.Prepare(true)
	}
}

// IsReady reports whether Ready has nothing left to do.
func (d *Design) IsReady() bool {
	if !d.Built() || d.Err != nil {
		return d.Built()
	}
	return d.appraised.Load() && (d.drawback != "" || !d.cache.everyNode || d.Prepared(true, len(d.plan.Members)-1))
}

// ownReduction is Kᵢ (Cᵢ P Cᵢᵀ + Rᵢ) Kᵢᵀ, the part of reduction that comes from one member's
// reading.
func (d *Design) ownReduction(member int) []float64 {
	net, first := d.Network(), 0
	for _, s := range net.Sensors[:member] {
		first += s.Rows()
	}
	s := net.Sensors[member]
	innovation := linalg.Add(linalg.Sandwich(s.C, d.Prior()), s.R)
	return linalg.Flatten(linalg.Sandwich(d.Gain().Slice(0, net.States(), first, first+s.Rows()), innovation))
}
