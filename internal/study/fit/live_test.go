//go:build interop

package fit

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/kalmesh/kalmesh/internal/files/sensorlog"
	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// runningMedian is over the quarter of an hour around a tick.
func runningMedian(readings [][]float64, tick, mote int) float64 {
	var around []float64
	for _, row := range readings[max(0, tick-15):min(len(readings), tick+16)] {
		around = append(around, row[mote])
	}
	return quantile(around, 0.5)
}

// published replays a log and returns what the nodes publish, by tick from 0. It
// holds back all but the first lines until it has subscribed. The last tick is left
// out, since it is played only as the pipe closes and the broker stops.
func published(t *testing.T, file string, lines []string) [][]wire.Estimate {
	const early = 10
	address, ticks := natstest.FreeAddress(t), len(lines)-2
	cmd := proctest.Command(t, "kalmesh", "run", file, "--measurements", "-", "--listen", address)
	stdin := must(cmd.StdinPipe())
	run := proctest.StartCommand(t, cmd)
	must(stdin.Write([]byte(strings.Join(lines[:early], ""))))
	var conn *nats.Conn
	natstest.Await(t, "the broker", func() bool {
		conn, _ = nats.Connect(address)
		return conn != nil
	})
	defer conn.Close()
	stream := must(conn.SubscribeSync(wire.Subjects(wire.All).Estimate(wire.All)))
	natstest.Must(t, conn.Flush())
	must(stdin.Write([]byte(strings.Join(lines[early:], ""))))

	byTick := make([][]wire.Estimate, ticks)
	for motes := strings.Count(lines[0], ",") + 1; len(byTick[ticks-1]) < motes; {
		var e wire.Estimate
		msg, err := stream.NextMsg(natstest.Patience)
		natstest.Must(t, err)
		natstest.Must(t, new(wire.Decoder).Estimate(msg.Data, &e))
		byTick[e.K-1] = append(byTick[e.K-1], e)
	}
	natstest.Must(t, stdin.Close())
	run.Succeed()
	return byTick
}

func TestIntelLabFaultsAreGated(t *testing.T) {
	day1, _ := publicLog(t, "intel-lab.csv")
	day2, lines := publicLog(t, "intel-lab-day2.csv")
	file, sc := fitCommand(t, day1)
	log := must(sensorlog.Read(day2, sensorlog.Options{}))
	var found, passed, falseAlarms, longest int
	var pull float64
	streaks := make([]int, len(log.IDs))
	for k, estimates := range published(t, file, lines) {
		for _, e := range estimates {
			mote := slices.Index(log.IDs, e.Node)
			usual := runningMedian(log.Rows, k, mote)
			faulty := log.Rows[k][mote] < usual-3
			switch {
			case e.Outlier && faulty:
				found++
			case e.Outlier:
				t.Logf("tick %d: %s rejected %v, where the median is %v", e.K, e.Node, log.Rows[k][mote], usual)
				falseAlarms, streaks[mote] = falseAlarms+1, streaks[mote]+1
				longest = max(longest, streaks[mote])
			case faulty:
				passed++
			default:
				streaks[mote] = 0
			}
			if faulty {
				for _, other := range estimates {
					pull = max(pull, math.Abs(expected(sc.Network, other.X, false)[mote]-usual))
				}
			}
		}
	}
	t.Logf("gate %v: %d faults rejected and %d passed, every node's estimate there within %.2f °C; %d other readings rejected, at most %d in a row",
		sc.Gate, found, passed, pull, falseAlarms, longest)
	// The gate has to hold out for as long as a fault lasts, and no longer.
	const longestFault = 7
	if found != 35 || passed > 0 || !(pull <= 1) || longest > longestFault {
		t.Errorf("want all 35 faults rejected, estimates within 1 °C, and no healthy mote out for over %d ticks", longestFault)
	}
}
