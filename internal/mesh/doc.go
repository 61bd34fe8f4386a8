// Package mesh is one node's protocol, as a state machine with no socket and no
// clock. The NATS actor, the Monte Carlo runner and the fault simulator all
// drive the same [Node]: they hand it messages and the time, and it calls back a
// [Host] with what to send.
//
// The estimator rests on the nodes' consensus terms summing to zero, and any
// error in that sum grows for ever. Two mechanisms keep it exact:
//
//   - The ledger (ledger.go): a link counts on a tick only if both ends used it.
//   - Formations (formation.go, propose.go): when the membership changes, or
//     before rounding matters, the nodes start afresh from a common estimate.
package mesh
