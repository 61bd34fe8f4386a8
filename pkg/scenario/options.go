package scenario

import (
	"fmt"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

func (p *parser) readEstimator(v value) error {
	s, err := v.section(estimatorKeys)
	if err != nil {
		return err
	}
	o := &p.Options
	if o.Method, err = oneOf(s.get("method"), estimator.MethodAuto, estimator.MethodConsensus, estimator.MethodForward); err != nil {
		return err
	}
	if o.Tuning, err = oneOf(s.get("tuning"), estimator.TuningBest, estimator.TuningPaper); err != nil {
		return err
	}
	if o.Form, err = oneOf(s.get("form"), estimator.FormAuto, estimator.FormFull, estimator.FormReduced, estimator.FormPolynomial); err != nil {
		return err
	}
	if o.Sync, err = oneOf(s.get("sync"), estimator.SyncAuto, estimator.SyncStatic, estimator.SyncFiltered); err != nil {
		return err
	}
	rounds := 1.0
	for _, setting := range []struct {
		key   string
		into  *float64
		valid func(float64) bool
		want  string
	}{
		{"rounds", &rounds, wholeUpTo(maxRounds), fmt.Sprintf("a whole number from 1 to %d", maxRounds)},
		{"zeta", &o.Zeta, fraction, "a number above 0 and below 1, or 0 to take it from the graph"},
		{"loss", &o.Loss, fraction, "a probability from 0 to below 1, such as 0.1 for 10%"},
		{"gate", &p.Gate, func(x float64) bool { return x >= 0 }, "a number of standard deviations, or 0 for no gate"},
	} {
		if v := s.get(setting.key); v.given() {
			if *setting.into, err = p.numberIf(v, setting.valid, setting.want); err != nil {
				return err
			}
		}
	}
	o.Rounds = int(rounds)
	audit, err := s.get("audit").boolean()
	if err != nil {
		return err
	}
	p.NoAudit = s.get("audit").given() && !audit
	p.Learn, err = s.get("learn").boolean()
	return err
}
