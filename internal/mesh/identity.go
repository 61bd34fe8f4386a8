package mesh

import (
	"fmt"
	"slices"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/catalog"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// Identify returns what the nodes, the plant and the observer of a scenario must share.
func Identify(sc *scenario.Scenario) catalog.Identity { return catalog.Identify(sc) }

func (shared *Shared) identify(sc *scenario.Scenario) {
	shared.identity = Identify(sc)
	shared.model = shared.identity.Fingerprint()
}

// OtherModel is [ErrOtherModel], with what the other's file states otherwise.
func OtherModel(own catalog.Identity, other string) error {
	if difference := own.Difference(catalog.Identity(other)); difference != "" {
		return fmt.Errorf("%w (%s)", ErrOtherModel, difference)
	}
	return ErrOtherModel
}

// Identity is what the node's fingerprint stands for.
func (n *Node) Identity() string { return string(n.config.Shared.identity) }

// Hello introduces the node.
func (n *Node) Hello(greeting peer.Greeting, token uint64) peer.Hello {
	hello := peer.Hello{Greeting: greeting, From: n.self.ID, Model: n.Model(), Token: token}
	if greeting == peer.LinkRequest || greeting == peer.Refusal {
		hello.Identity = n.Identity()
	}
	return hello
}

// Stranger takes the Hello of a node that runs another model, and logs how it differs.
func (n *Node) Stranger(hello peer.Hello) {
	const mostTold = 16
	d := &n.doctor
	d.difference = n.config.Shared.identity.Difference(catalog.Identity(hello.Identity))
	if d.difference != "" && len(d.told) < mostTold && !slices.Contains(d.told, d.difference) {
		d.told = append(d.told, d.difference)
		n.config.Log.Warn(hello.From + " runs another model: " + d.difference + "; start all nodes from the same scenario")
	}
}

// otherModel is the reason of a node that all its neighbours refuse.
func (d *doctor) otherModel() string {
	const reason = "its neighbours run another model"
	if d.difference == "" {
		return reason
	}
	return reason + ": " + d.difference
}
