// Package estimator is a distributed steady-state Kalman filter, after Yan, Yang, Mo and You,
// "A Distributed Implementation of Steady-State Kalman Filter". It does no I/O. Numbers in
// brackets, such as (31), are the paper's equations.
//
// The plant is x ← A x + w (1), and sensor i of m reads yᵢ = Cᵢ x + vᵢ (2). With all readings
// in one place, the best estimate is the Kalman filter's,
//
//	x̂ ← M x̂ + Σᵢ Kᵢ yᵢ,  where M = A − KCA    (7), (13)
//
// [NewDesign] turns a [Network] into a [Design], which predicts every node's error exactly and
// makes a [Node] for each sensor. Once per tick each node steps on its own reading and
// exchanges one short message with its neighbours. The mean of the nodes' raw estimates x̆ᵢ is
// then x̂ (33), which [Central] computes directly.
//
// A Node assumes that each link works in both directions or in neither, and offers
// [Node.Withdraw] to mend a link that did not. Package actor adds the protocol that does this
// over a real network.
//
// Where readings are irregular or the model is nonlinear, nodes forward the readings
// themselves and each runs a [Window]: a time-varying filter that takes them late and in any
// order. It names bad sensors ([Window.Health]) and learns the noise that is marked as unknown
// ([Window.Noise]). [Smooth] estimates a whole log with hindsight, and [Learn] finds its
// noise.
package estimator
