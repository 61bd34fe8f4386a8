package release

import (
	"encoding/csv"
	"encoding/json"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
)

const house, houseLog = "testdata/house.yaml", "testdata/rooms-log.csv"

func TestTablesAreWrittenAsBefore(t *testing.T) {
	for command, flag := range map[string]string{"run": "--table", "smooth": "-o"} {
		t.Run(command, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "table.csv")
			output(t, command, house, "--measurements", houseLog, flag, path)
			table := readFile(t, path)
			for _, want := range stored(t, command+"-table.csv", func() string { return table }) {
				compareTables(t, table, readFile(t, want))
			}
		})
	}
}

// compareTables allows new columns after the released ones.
func compareTables(t *testing.T, table, released string) {
	t.Helper()
	got, err := csv.NewReader(strings.NewReader(table)).ReadAll()
	natstest.Must(t, err)
	want, err := csv.NewReader(strings.NewReader(released)).ReadAll()
	natstest.Must(t, err)
	if len(got) != len(want) {
		t.Fatalf("got %d rows, and the release gave %d", len(got), len(want))
	}
	for i, w := range want {
		if g := got[i]; len(g) < len(w) || !slices.EqualFunc(g[:len(w)], w, sameCell) {
			t.Fatalf("the first row that differs is\n%q\nwhere the release gave\n%q", g, w)
		}
	}
}

func sameCell(got, want string) bool {
	g, gotErr := strconv.ParseFloat(got, 64)
	w, wantErr := strconv.ParseFloat(want, 64)
	return got == want || gotErr == nil && wantErr == nil && agree(g, w)
}

// How soon the nodes recover may improve. What the faults do to the central filter, and
// on which ticks each node publishes, may not change.
func TestAFaultSchedulePlaysAsBefore(t *testing.T) {
	rows := parseEstimates(t, runToFile(t, "ring4", "--ticks", "60", "--faults", "testdata/faults.yaml", "--method", "forward"))
	rows = slices.DeleteFunc(rows, func(r row) bool { return strings.HasSuffix(r.stream, ",raw") })
	for i, r := range rows {
		if strings.HasPrefix(r.stream, "s") {
			rows[i].values = nil
		}
	}
	holdRows(t, "estimates/ring4-faults.csv", rows)
}

// streamed is a message of the JSON stream.
type streamed struct {
	K                    int64
	Node, Status, Method string
	Values, SD           map[string]float64
	Time                 time.Time
}

func TestTheJSONStreamIsAsBefore(t *testing.T) {
	const ticks = 20
	url := start(t, "kalmesh", "broker", "--listen", "0").Await(`broker ready.*?(nats://[\d.:]+)`)
	conn, err := nats.Connect(url)
	natstest.Must(t, err)
	t.Cleanup(conn.Close)
	subscription, err := conn.SubscribeSync("kalmesh.house.json.*")
	natstest.Must(t, err)
	natstest.Must(t, conn.Flush())
	common := []string{"--scenario", house, "--nats", url, "--period", "0"}
	for _, id := range []string{"kitchen", "hall", "attic"} {
		start(t, "sensor", append(common, "--id", id)...)
	}
	start(t, "observer", append(common, "--http", "0")...)
	start(t, "plant", append(common, "--ticks", strconv.Itoa(ticks))...)

	bySubject := map[string]string{}
	for range 4 * ticks {
		msg, err := subscription.NextMsg(natstest.Patience)
		natstest.Must(t, err)
		bySubject[msg.Subject] += msg.Subject + " " + strings.TrimSpace(string(msg.Data)) + "\n"
	}
	stream := strings.Join(slices.Sorted(maps.Values(bySubject)), "")
	got := slices.Collect(strings.Lines(stream))
	for _, path := range stored(t, "stream.jsonl", func() string { return stream }) {
		for i, want := range slices.Collect(strings.Lines(readFile(t, path))) {
			if !sameStreamed(t, got[i], want) {
				t.Fatalf("the first message that differs is\n%swhere the release gave\n%s", got[i], want)
			}
		}
	}
}

// sameStreamed takes lines of a subject and its message.
func sameStreamed(t *testing.T, got, want string) bool {
	t.Helper()
	var g, w streamed
	gotSubject, got, _ := strings.Cut(got, " ")
	wantSubject, want, _ := strings.Cut(want, " ")
	natstest.Must(t, json.Unmarshal([]byte(got), &g))
	natstest.Must(t, json.Unmarshal([]byte(want), &w))
	// The release was ok on the second tick with a room that had been read once. Nothing had
	// checked that reading, so it may now take one tick more.
	if g.K == 2 && w.Status == "ok" && g.Status == "converging" {
		g.Status = w.Status
	}
	return gotSubject == wantSubject && g.K == w.K && g.Node == w.Node && g.Status == w.Status && g.Method == w.Method &&
		g.Time.IsZero() == w.Time.IsZero() && maps.EqualFunc(g.Values, w.Values, agree) && maps.EqualFunc(g.SD, w.SD, agree)
}
