// Package odds has the probabilities behind a node's decisions. Its thresholds follow
// from them. A smaller one makes false alarms rarer, and true ones later.
package odds

import "math"

const (
	// FalseAlarm is the chance, per reading and test, that a node objects to a healthy
	// sensor. Each such alarm costs some 200 ticks of forwarding.
	FalseAlarm = 1e-9
	// FalseSilence is the chance that random loss takes a working link down, which costs
	// a new formation.
	FalseSilence = 1e-8
	// NotableDropout is the share of missing readings that would soon end a consensus, so
	// that a scenario which declares as much forwards from the start.
	NotableDropout = 0.01
)

// Evidence is the log-likelihood ratio at which a test raises the alarm: about 21.
var Evidence = -math.Log(FalseAlarm)

// WildNIS is the normalised innovation squared past which one reading is no chance. Six
// standard deviations are about as unlikely as a FalseAlarm.
const WildNIS = 36

// SuspectNIS is where a reading is about as likely to be wild as sound. It is still used, and
// the variance allows for either. A sound one is that far off 8 times in a million.
const SuspectNIS = 20
