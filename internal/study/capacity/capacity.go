// Package capacity tells at once, from a scenario's sizes, whether one machine can
// design or run all of its nodes, and if not what it could.
package capacity

import (
	"fmt"
	"math"
	"os"
	"runtime/debug"
	"sort"
	"strings"

	"github.com/nats-io/nats-server/v2/server/sysmem"

	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/mesh/designcost"
	"github.com/kalmesh/kalmesh/internal/mesh/targets"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// Job is what a command does with a scenario.
type Job int

// The jobs.
const (
	Report Job = iota // it needs the design, if the nodes wait for one
	Nodes             // it runs every node as well
)

// Machine is what a job may take.
type Machine struct {
	Bytes   float64
	Seconds float64 // of one core, for a design
}

// OfThisMachine is all its memory, and an hour.
func OfThisMachine() Machine {
	m := Machine{Bytes: float64(sysmem.Memory()), Seconds: 3600}
	if m.Bytes <= 0 { // the system does not say
		m.Bytes = math.Inf(1)
	}
	return m
}

// load is a job by its sizes.
type load struct {
	states, nodes, rows, links int
	designs, runs              bool
	// A node that runs without a design keeps so many ticks of the readings of all
	// sensors, if it forwards, and otherwise of its neighbours.
	window   int
	forwards bool
}

func loadOf(sc *scenario.Scenario, job Job) load {
	net, shared := sc.Network, mesh.SharedFor(sc, true)
	choice, decided := shared.Glance()
	return load{
		states: net.States(), nodes: len(net.Sensors), rows: net.Rows(), links: len(net.Links),
		designs: !decided, runs: job == Nodes, window: int(shared.Window(sc.Period)), forwards: choice.Method == estimator.MethodForward,
	}
}

// SpareMemory is for a process that runs all of a scenario's nodes, and returns what undoes it.
// Go lets the heap double between collections. Many nodes that forward hold much and allocate
// little, so it is cheap to collect sooner. A GOGC in the environment stands.
func SpareMemory(sc *scenario.Scenario) (undo func()) {
	const large = 256 << 20 // bytes
	growth := 5             // percent
	switch l := loadOf(sc, Nodes); {
	case os.Getenv("GOGC") != "", sc.Targets == nil && (l.designs || l.bytes() < large):
		return func() {}
	case sc.Targets != nil:
		growth = targets.HeapGrowth
	}
	before := debug.SetGCPercent(growth)
	return func() { debug.SetGCPercent(before) }
}

// Check returns a [*scenario.Error] if the job cannot finish.
func (m Machine) Check(sc *scenario.Scenario, job Job) error {
	l := loadOf(sc, job)
	var cause string
	switch {
	case m.fits(l):
		return nil
	case l.seconds() > m.Seconds:
		cause = fmt.Sprintf("its design for consensus would take about %.0f hours of one core", math.Ceil(l.seconds()/3600))
	default:
		cause = fmt.Sprintf("all its nodes together need about %.0f GiB, and this machine has %.0f", math.Ceil(l.bytes()/(1<<30)), math.Floor(m.Bytes/(1<<30)))
	}
	return &scenario.Error{File: sc.Source, Cause: cause, Fix: m.remedies(l)}
}

func (m Machine) fits(l load) bool { return l.seconds() <= m.Seconds && l.bytes() <= m.Bytes }

func (m Machine) remedies(l load) string {
	var ways []string
	other := l
	other.designs, other.forwards = !l.designs, l.designs
	if m.fits(other) && l.designs {
		ways = append(ways, "use --method forward, which needs no design")
	} else if m.fits(other) {
		ways = append(ways, "use --method consensus, if the model is linear and every sensor reads on every tick")
	}
	if most := sort.Search(l.nodes, func(i int) bool { return !m.fits(l.withNodes(i + 1)) }); most > 1 {
		ways = append(ways, fmt.Sprintf("keep to %d such nodes", most))
	}
	if most := sort.Search(l.states, func(i int) bool { return !m.fits(l.withStates(i + 1)) }); most > 0 {
		ways = append(ways, fmt.Sprintf("keep to %d states", most))
	}
	return strings.Join(append(ways, "run each node as a sensor process, on several machines"), "; or ")
}

func (l load) withNodes(nodes int) load {
	l.rows, l.links, l.nodes = l.rows*nodes/l.nodes, min(l.links*nodes/l.nodes, nodes*(nodes-1)/2), nodes
	return l
}

func (l load) withStates(states int) load {
	l.states = states
	return l
}

func (l load) seconds() float64 {
	if !l.designs {
		return 0
	}
	return designcost.Seconds(l.states, l.nodes, l.rows, l.links)
}

// bytes has its figures from kalmesh bench growth, grid and cluster.
func (l load) bytes() float64 {
	const (
		perNode   = 250e3 // its connection, its mailbox and its own readings
		perRow    = 60    // of a tick in its window
		perHeard  = 2500  // a row that it filters, whatever the window
		perRecord = 280   // each node keeps every other's, once that has had a word to say
		perEntry  = 100   // of a covariance: a filter's workspaces and checkpoints
	)
	total, nodes, n := 0.0, float64(max(l.nodes, 1)), float64(l.states)
	if l.designs {
		total = designcost.Bytes(l.states, l.nodes, l.rows, l.links)
	}
	if !l.runs {
		return total
	}
	total += nodes * perNode
	if l.designs {
		return total
	}
	heard := nodes
	if !l.forwards {
		heard = 1 + 2*float64(l.links)/nodes
	}
	return total + nodes*(heard*(perHeard+float64(l.window)*perRow)*float64(l.rows)/nodes+nodes*perRecord+perEntry*n*n)
}
