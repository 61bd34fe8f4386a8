package report

import (
	"fmt"
	"slices"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/internal/render/chart"
)

const errorLabel = "mean square error"

// Plot shows the network with its weak points, and each node's error.
func (r *Design) Plot() chart.Figure {
	return chart.Figure{Title: describe(r.Name, r.network), Panels: []chart.Panel{r.graphPanel(), r.errorPanel()}, Height: 4.4}
}

func (r *Design) graphPanel() chart.Network {
	w := r.WeakPoints
	panel := chart.Network{Title: "The network", Scale: chart.Axis{Label: errorLabel}, Ringed: "its loss splits or blinds"}
	for i, n := range r.Nodes {
		blinds := slices.ContainsFunc(w.BlindingNodes, func(b Blinding) bool { return b.ID == n.ID })
		node := chart.Node{Label: n.ID, Value: float64(n.MSE), Ring: blinds || slices.Contains(w.SplittingNodes, n.ID)}
		if r.Intersects {
			node.Value, panel.Scale.Label = float64(n.LimitMSE), "the limit's "+errorLabel
		}
		if i < len(r.positions) {
			node.Position = r.positions[i]
		}
		panel.Nodes = append(panel.Nodes, node)
	}
	for _, l := range r.network.Links {
		edge := chart.Edge{From: l.From, To: l.To}
		if slices.Contains(w.SplittingLinks, [2]string{r.Nodes[l.From].ID, r.Nodes[l.To].ID}) {
			edge.Color, edge.Width, edge.Name = chart.Red, 2, "its loss splits"
		}
		panel.Edges = append(panel.Edges, edge)
	}
	if l := r.NewLink; l != nil {
		panel.Edges = append(panel.Edges, chart.Edge{
			From: l.link.From, To: l.link.To, Color: chart.Green, Width: 1.6, Dashed: true, Name: "new link " + linkName(l.From, l.To),
		})
	}
	return panel
}

func (r *Design) errorPanel() chart.Groups {
	panel := chart.Groups{Title: "Each node's error", XLabel: "node", Y: chart.Axis{Label: errorLabel}, Dots: true}
	published := chart.Series{Name: "published"}
	limit := chart.Series{Name: "limit", Color: chart.Orange, Dashed: true}
	central := chart.Series{Name: "central filter", Color: chart.Black, Dashed: true}
	for _, n := range r.Nodes {
		panel.Categories = append(panel.Categories, n.ID)
		published.Y, limit.Y, central.Y = append(published.Y, float64(n.MSE)), append(limit.Y, float64(n.LimitMSE)), append(central.Y, float64(r.CentralMSE))
	}
	panel.Series = []chart.Series{published, limit, central}
	if r.Intersects {
		panel.Series = panel.Series[1:]
	}
	return panel
}

// Plot shows each method's mean error, and the best of them node by node.
func (c *Comparison) Plot() chart.Figure {
	title := fmt.Sprintf("%s, %s per tick", describe(c.Name, c.network), spelling.Count(c.Rounds, "exchange"))
	return chart.Figure{Title: title, Panels: []chart.Panel{c.meanPanel(), c.nodePanel()}}
}

func (c *Comparison) meanPanel() chart.Groups {
	panel := chart.Groups{Title: "Mean over the nodes", Y: chart.Axis{Label: errorLabel}, Dots: true, Values: true}
	mean, central := chart.Series{}, c.method("central").MSE
	for _, m := range c.Methods {
		name := m.Name
		if m.Status != Bounded {
			name += "\n" + map[Status]string{Unbounded: "∞", Undefined: "n/a", TooLarge: "n/a"}[m.Status]
		} else if m.MSE > 5*central {
			panel.Y.Log = central > 0
		}
		panel.Categories, mean.Y = append(panel.Categories, name), append(mean.Y, float64(m.MSE))
	}
	floor := chart.Series{Name: "limit", Color: chart.Orange, Dashed: true, Y: slices.Repeat([]float64{float64(c.method("limit").MSE)}, len(c.Methods))}
	panel.Series = []chart.Series{mean, floor}
	return panel
}

func (c *Comparison) nodePanel() chart.Groups {
	series := func(m Method, paint chart.Color, dashed bool) chart.Series {
		s := chart.Series{Name: m.Name, Color: paint, Dashed: dashed}
		for _, e := range m.NodeMSE {
			s.Y = append(s.Y, float64(e))
		}
		return s
	}
	panel := chart.Groups{Title: "Node by node", XLabel: "node", Y: chart.Axis{Label: errorLabel}, Categories: c.Nodes, Dots: true}
	panel.Series = []chart.Series{series(c.method(Ours), chart.Blue, false)}
	if rival, found := c.bestRival(); found {
		rival.Name += ", the best rival"
		panel.Series = append(panel.Series, series(rival, chart.Purple, false))
	}
	panel.Series = append(panel.Series, series(c.method("limit"), chart.Orange, true), series(c.method("central"), chart.Black, true))
	return panel
}
