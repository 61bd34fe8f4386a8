package faultsim

import "time"

// calmTrack9 starts track9 on links that lose nothing.
func calmTrack9(seed uint64, computing time.Duration, slowDesigns bool) *simulation {
	s := newSimulation(seed, period, Options{})
	s.network = networks()[0]
	s.faults = faultProfile{rates{computing: computing}, uncut(len(s.network.net.Sensors))}
	s.devices = regularDevices(len(s.network.net.Sensors))
	s.launch(false, slowDesigns)
	return s
}
