package plantsim

import (
	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// NeedNumbers refuses a scenario that leaves some noise to be learned. Who is the
// subject of the message, such as "a simulated plant".
func NeedNumbers(sc *scenario.Scenario, who string) error {
	const mostNamed = 3
	if len(sc.Auto) == 0 {
		return nil
	}
	return &scenario.Error{
		File:  sc.Source,
		Cause: who + " needs numbers for the noise, and the scenario says auto for " + spelling.List(sc.Auto, mostNamed),
		Fix:   "have kalmesh calibrate learn them from a log, or write them in; with estimator.learn: true the nodes still learn",
	}
}
