//go:build unix

package process

import (
	"debug/buildinfo"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
)

func TestSensorLinksNeitherTheBrokerNorThePlots(t *testing.T) {
	links := func(program, module string) bool {
		info, err := buildinfo.ReadFile(proctest.Path(t, program))
		natstest.Must(t, err)
		return strings.Contains(info.String(), "dep\t"+module+"\t")
	}
	for _, module := range []string{"github.com/nats-io/nats-server/v2", "gonum.org/v1/plot", "github.com/eclipse/paho.mqtt.golang"} {
		if links("sensor", module) || !links("kalmesh", module) {
			t.Errorf("%s must be in kalmesh, and not in sensor", module)
		}
	}
}

func TestHealthFollowsTheBroker(t *testing.T) {
	n := newNetwork(t, natstest.File(t, pair), natstest.FreeAddress(t), "0")
	urls := []string{servedAt(n.startSensor("a", "--http", "0")), servedAt(n.start("plant", "--http", "0")), servedAt(n.start("observer", "--http", "0"))}
	await := func(want int) {
		for _, url := range urls {
			natstest.Await(t, http.StatusText(want), func() bool {
				status, _ := get(t, url+"/healthz")
				return status == want
			})
		}
	}
	await(http.StatusServiceUnavailable)
	broker, _ := proctest.Broker(t, "--listen", n.urls)
	await(http.StatusOK)
	broker.Kill()
	await(http.StatusServiceUnavailable)
}

func TestMetricsAreRightAndDocumented(t *testing.T) {
	const ticks = 40
	_, broker := proctest.Broker(t)
	n := newNetwork(t, natstest.File(t, pair), broker, "0")
	n.startSensor("b")
	sensor, observer := servedAt(n.startSensor("a", "--http", "0")), servedAt(n.start("observer", "--http", "0"))
	log := "a,b\n" + strings.Repeat("1,2\n", ticks-3) + ",2\n,2\n1,2\n"
	n.start("plant", "--measurements", natstest.File(t, log)).Succeed()
	natstest.Must(t, n.connect().Publish("kalmesh.pair.measurement.a", []byte("nonsense")))
	await := func(url string, want map[string]float64) {
		for name, value := range want {
			natstest.Await(t, name, func() bool { return metric(t, url, name) == value })
		}
	}
	await(sensor, map[string]float64{
		"kalmesh_sensor_tick": ticks, "kalmesh_sensor_ticks_total": ticks, "kalmesh_sensor_missing_readings_total": 2,
		"kalmesh_sensor_lost_messages_total": 0, "kalmesh_sensor_refused_messages_total": 1,
	})
	await(observer, map[string]float64{"kalmesh_observer_tick": ticks, `kalmesh_observer_node_up{node="b"}`: 1})

	plant := servedAt(n.start("plant", "--http", "0"))
	natstest.Await(t, "the plant's tick", func() bool { return metric(t, plant, "kalmesh_plant_tick") > 0 })
	docs, err := os.ReadFile(filepath.Join(proctest.Root(t), "docs", "guides", "deploy.md"))
	natstest.Must(t, err)
	var served []string
	for _, url := range []string{sensor, observer, plant} {
		_, body := get(t, url+"/metrics")
		served = append(served, regexp.MustCompile(`kalmesh_\w+`).FindAllString(body, -1)...)
	}
	// The page on operating has those that are served only while something is amiss.
	sometimes := readFile(t, filepath.Join(proctest.Root(t), "docs", "guides", "operating.md"))
	served = slices.DeleteFunc(served, func(name string) bool {
		return !strings.Contains(string(docs), "`"+name+"`") && strings.Contains(sometimes, "`"+name+"`")
	})
	documented := regexp.MustCompile(`kalmesh_\w+`).FindAllString(string(docs), -1)
	slices.Sort(served)
	slices.Sort(documented)
	if served, documented = slices.Compact(served), slices.Compact(documented); !slices.Equal(served, documented) {
		t.Errorf("the programs serve\n%v\nand the docs list\n%v", served, documented)
	}
}
