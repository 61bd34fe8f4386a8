package actor

import (
	"errors"
	"math"

	"github.com/kalmesh/kalmesh/internal/model/plantsim"
)

// Replay gives a log's rows one by one.
type Replay interface {
	// Next fills in all sensors' readings, in order and with NaN for missing ones,
	// and the known input. At the end it returns io.EOF.
	Next(y, u []float64) error
}

// TargetReplay is a Replay that can serve a scenario with targets.
type TargetReplay interface {
	Replay
	// NextTargets is Next, but hands each target's readings to take. The variances are
	// nil, or 0 where R holds. All targets share the input u.
	NextTargets(take func(target string, y, variances []float64), u []float64) error
}

// noiseReporter is a Replay whose readings may bring their own noise.
type noiseReporter interface {
	// Variances are those of the last y, with 0 where R holds; nil if there are none.
	Variances() []float64
}

// A feed puts the next tick of a simulation or a log into empty data.
type feed func(*tickData) error

// tickData is what the plant publishes on one tick.
type tickData struct {
	systems      []system  // one for each target that is there, or the only one
	y, variances []float64 // the listed sensors' rows, for one system after another
	u            []float64
}

type system struct {
	target string
	world  *plantsim.Plant // nil in a replay
}

func (d *tickData) reset() { d.systems, d.y, d.variances = d.systems[:0], d.y[:0], d.variances[:0] }

func (d *tickData) add(s system, y, variances []float64) {
	d.systems, d.y, d.variances = append(d.systems, s), append(d.y, y...), append(d.variances, variances...)
	for len(d.variances) < len(d.y) {
		d.variances = append(d.variances, 0)
	}
}

func isNumber(v float64) bool { return !math.IsNaN(v) }

func checkFeed(config PlantConfig) error {
	_, hasTargets := config.Replay.(TargetReplay)
	switch {
	case config.Scenario.Targets == nil:
	case config.Replay != nil && !hasTargets:
		return errors.New("the scenario has targets, so its Replay must be a TargetReplay")
	case config.Replay == nil && config.Scenario.Feedback != nil:
		return errors.New("plant.feedback would give each target an input of its own, and all targets share one; remove it")
	}
	return nil
}

func (p *Plant) newFeed() feed {
	sc, replay := p.config.Scenario, p.config.Replay
	y, u := make([]float64, sc.Network.Rows()), make([]float64, sc.Network.Inputs())
	switch {
	case replay == nil && sc.Targets == nil:
		world := p.model.NewPlant(p.config.Seed, 0)
		return func(d *tickData) error {
			err := world.Step()
			d.u = world.U
			d.add(system{world: world}, world.Y, nil)
			return err
		}
	case replay == nil:
		fleet := p.model.NewFleet(sc.Targets, p.config.Seed)
		return func(d *tickData) error {
			err := fleet.Step()
			d.u = u
			for _, t := range fleet.Targets {
				d.add(system{t.ID, t.Plant}, t.Y, nil)
			}
			return err
		}
	case sc.Targets == nil:
		return replayOne(replay, y, u)
	}
	return func(d *tickData) error {
		d.u = u
		return replay.(TargetReplay).NextTargets(func(target string, y, variances []float64) { d.add(system{target: target}, y, variances) }, u)
	}
}

func replayOne(replay Replay, y, u []float64) feed {
	return func(d *tickData) error {
		if err := replay.Next(y, u); err != nil {
			return err
		}
		var variances []float64
		if reporter, ok := replay.(noiseReporter); ok {
			variances = reporter.Variances()
		}
		d.u = u
		d.add(system{}, y, variances)
		return nil
	}
}
