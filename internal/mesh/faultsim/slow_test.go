package faultsim

import (
	"slices"
	"testing"

	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// slowMachine holds a process's background jobs back. Whatever gets done in the
// meantime was done on the tick's own path.
type slowMachine struct {
	*process
	fresh *estimator.Design // its readout is being held back
}

// hold ends within a tick, so that waiting jobs run before it is renewed.
func (m *slowMachine) hold() { m.jobsDone = m.now.Add(20*period + period/2) }

func (m *slowMachine) held() bool { return m.now.Before(m.jobsDone) }

func (m *slowMachine) fitted() bool {
	member := slices.IndexFunc(m.fresh.Network().Sensors, func(s estimator.Sensor) bool { return s.ID == m.id() })
	return m.fresh.Prepared(false, member) || m.fresh.Prepared(true, member)
}

func TestANewFormationDelaysNoTick(t *testing.T) {
	s := calmTrack9(1, 0, true)
	for range 50 {
		s.playTick()
	}

	s.processes[0].node = nil
	var survivors []*slowMachine
	for _, p := range s.processes[1:s.network.listed] {
		m := &slowMachine{process: p}
		p.shared.Designs.Designer = func(net estimator.Network, opt estimator.Options) (design *estimator.Design, err error) {
			if m.held() {
				t.Errorf("%s designed within a tick", m.id())
			}
			m.hold()
			m.fresh, err = estimator.NewDesign(net, opt)
			return m.fresh, err
		}
		survivors = append(survivors, m)
	}
	for range 150 {
		for _, m := range survivors {
			if m.fresh == nil && !m.held() {
				m.hold()
			}
		}
		s.playTick()
		for _, m := range survivors {
			if m.last.K != s.plant.Tick {
				t.Fatalf("%s is at tick %d when %d is over", m.id(), m.last.K, s.plant.Tick)
			}
			if m.fresh != nil && m.held() && m.fitted() {
				t.Fatalf("%s fitted its readout within a tick", m.id())
			}
		}
	}
	for _, m := range survivors {
		if members := m.node.Report().Members; m.fresh == nil || members != len(survivors) || m.last.Status != wire.OK {
			t.Errorf("%s is %s among %d, want ok among %d", m.id(), m.last.Status, members, len(survivors))
		}
	}
}
