package mesh_test

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

func (s *script) inspect() string {
	if s.HasArg("mean") {
		return s.checkMean()
	}
	var out strings.Builder
	for _, st := range s.named() {
		e, c, report := st.last, st.node.Counters(), st.node.Report()
		fmt.Fprintf(&out, "%s: ", st.sensor.ID)
		switch {
		case s.Cmd == "show" && s.HasArg("formation"):
			fmt.Fprintf(&out, "formation %d of epoch %d", st.node.Formation(), report.Epoch)
		case s.Cmd == "show" && s.HasArg("neighbors"):
			fmt.Fprintf(&out, "listens to %v, and holds %d records", st.node.Neighbors(), st.node.Records())
		case s.Cmd == "show" && s.HasArg("ready"):
			fmt.Fprintf(&out, "ready is %v", report.Ready)
		case s.Cmd == "show" && s.HasArg("deadline"):
			deadline, waiting := st.node.Deadline()
			out.WriteString(map[bool]string{true: "acts next in " + deadline.Sub(s.now).String(), false: "waits for a message"}[waiting])
		case s.Cmd == "show" && e.X == nil:
			out.WriteString("has published nothing")
		case s.Cmd == "show":
			fmt.Fprintf(&out, "tick %d, %s by %s, epoch %d of %d nodes", st.tick(), e.Status, e.Method, e.Epoch, report.Members)
			out.WriteString(strings.TrimSuffix(": "+e.Reason, ": "))
			for _, f := range e.Faulty {
				fmt.Fprintf(&out, "; %s is %s", f.Sensor, f.Kind)
			}
		case s.Cmd == "counters":
			fmt.Fprintf(&out, "%d estimates; readings: %d missing, %d stray, %d outliers; messages: %d lost, %d withdrawn",
				st.published, c.MissingReadings, c.StrayReadings, c.Outliers, c.LostMessages, c.Withdrawals)
		case s.Cmd == "traffic":
			fmt.Fprintf(&out, "has sent %d readings", st.sent)
			st.sent = 0
		case s.HasArg("honest"):
			out.WriteString(st.checkHonest())
		case s.HasArg("limit"):
			out.WriteString(s.checkLimit(st))
		default:
			out.WriteString(s.checkError(st))
		}
		out.WriteString("\n")
	}
	return out.String()
}

// tick is that of the last estimate, as the plant counts.
func (s *station) tick() int64 { return s.last.K % wallZero }

func (s *script) checkError(st *station) string {
	const unlikely = 4 // standard deviations
	sd, verdict := math.Sqrt(floats.Sum(st.last.Var)), "within"
	if !(floats.Distance(st.last.X, s.history[min(st.tick(), s.plant.Tick)].x, 2) < unlikely*sd) {
		verdict = "BEYOND"
	}
	return fmt.Sprintf("the error is %s 4 sd, and the sd is %.2g", verdict, sd)
}

// checkHonest judges each ok estimate since the last such check.
func (s *station) checkHonest() string {
	const bound = 25 // 5 sd
	worst := s.worst
	if s.worst = 0; worst > bound {
		return fmt.Sprintf("was ok at %.3g TIMES its variance", worst)
	}
	return "was never ok beyond 5 sd"
}

func verdict(got, want []float64) string {
	if floats.Distance(got, want, 2) < 1e-9*max(1, floats.Norm(want, 2)) {
		return "is"
	}
	return "is NOT"
}

func (s *script) checkMean() string {
	part := s.named()
	mean := make([]float64, len(s.plant.X))
	for _, st := range part {
		floats.AddScaled(mean, 1/float64(len(part)), st.last.Raw)
	}
	want := s.kalman(part[0].tick(), func(st *station, _ int64) bool { return slices.Contains(part, st) })
	return "the mean raw estimate " + verdict(mean, want) + " the Kalman estimate\n"
}

// checkLimit takes the running stations to be in a row.
func (s *script) checkLimit(at *station) string {
	want := s.kalman(at.tick(), func(st *station, age int64) bool {
		hops := slices.Index(s.stations, st) - slices.Index(s.stations, at)
		return int64(max(hops, -hops, 1)-1)/int64(max(s.scenario.Options.Rounds, 1)) <= age
	})
	return "the estimate " + verdict(at.last.X, want) + " the limit"
}

// kalman is the textbook filter from the prior to tick k, on the readings that count.
func (r *rig) kalman(k int64, counts func(st *station, age int64) bool) []float64 {
	net := r.scenario.Network
	x, p := mat.NewVecDense(net.States(), slices.Clone(net.X0)), mat.DenseCopyOf(net.P0)
	for tick, now := range r.history[1 : k+1] {
		x.MulVec(net.A, mat.VecDenseCopyOf(x))
		for i, u := range now.u {
			x.AddScaledVec(x, u, net.B.ColView(i))
		}
		p.Product(net.A, mat.DenseCopyOf(p), net.A.T())
		p.Add(p, net.Q)
		for _, st := range r.stations {
			for _, y := range now.readings[st.sensor.ID] {
				if c := st.sensor.C.RowView(0); counts(st, k-1-int64(tick)) {
					var pc mat.VecDense
					pc.MulVec(p, c)
					variance := mat.Dot(c, &pc) + st.sensor.R.At(0, 0)
					x.AddScaledVec(x, (y-mat.Dot(c, x))/variance, &pc)
					p.RankOne(p, -1/variance, &pc, &pc)
				}
			}
		}
	}
	return x.RawVector().Data
}
