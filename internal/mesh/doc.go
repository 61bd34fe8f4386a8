// Package mesh is one node's protocol, as a state machine with no socket and no
// clock. The NATS actor, the Monte Carlo runner and the fault simulator all drive
// the same [Node]: they hand it messages and the time, and it calls back a [Host]
// with what to send.
//
// A Node only passes between three parts, each of which owns its state:
//
//   - timeline: which tick is it? It also holds the node's readings and the inputs.
//   - membership: who is here? It watches the links and agrees on formations.
//   - engine: what is the estimate? It runs consensus, or forward, or both.
//     In a scenario with targets, the package targets takes its place.
//
// The first two know nothing of the third. docs/internals/architecture.md follows a reading
// through them, and the scripts in testdata show each rule at work.
package mesh
