//go:build browser

package browser

import (
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/kalmesh/kalmesh/internal/live/history"
	"github.com/kalmesh/kalmesh/internal/live/monitor"
	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

const house = `
name: house
period: 100ms
clock: wall
model: {states: [kitchen, attic, humidity], A: [[1, 0, 0], [0, 1, 0], [0, 0, 1]], Q: [0.002, 0.002, 0.02], x0: [20, 14, 50], P0: 25}
sensors:
  - {id: stove, C: [1, 0, 0], R: 0.04}
  - {id: window, C: [1, 0, 0], R: 0.04}
  - {id: shelf, C: [1, 0, 0], R: 0.04}
  - {id: roof, C: [0, 1.8, 0], offset: 32, R: 0.16}
  - {id: damp, C: [0, 0, 1], R: 1}
  - {id: ceiling, C: [0.5, 0.5, 0], R: 0.09}
links: ring
outputs:
  - {name: kitchen, C: [1, 0, 0], unit: °C}
  - {name: attic, C: [0, 1, 0], unit: °C}
  - {name: humidity, C: [0, 0, 1], unit: "%"}
`

const markup = `<b id=bold>hot</b>`

// houseAt is the state at a phase of its daily swing, with what each sensor reads of it.
func houseAt(phase float64) (x []float64, readings map[string]float64) {
	x = []float64{21 + 1.5*math.Sin(phase), 14 + 2*math.Sin(phase-1), 50 - 4*math.Sin(phase)}
	noisy := func(value, sd float64) float64 { return math.Round(100*(value+sd*rand.NormFloat64())) / 100 }
	return x, map[string]float64{
		"stove": noisy(x[0], 0.2), "window": noisy(x[0], 0.2), "shelf": noisy(x[0], 0.2),
		"roof": noisy(1.8*x[1]+32, 0.4), "damp": noisy(x[2], 1), "ceiling": noisy((x[0]+x[1])/2, 0.3),
	}
}

// lastWeek returns a data folder with five days in it. They have an outlier, a day on
// which the shelf's thermometer was stuck, and some hours in which nothing ran.
func lastWeek(t *testing.T, path string) string {
	const hours = 5 * 24
	dir := t.TempDir()
	sc, err := scenario.Load(path)
	natstest.Must(t, err)
	store, err := history.Open(history.Config{Dir: dir, Keep: 2 * hours * time.Hour, Log: slog.Default()})
	natstest.Must(t, err)
	defer store.Close()
	recorder, start := history.NewRecorder(store, sc), time.Now().Add(-hours*time.Hour)
	for step := range 6 * (hours - 1) {
		hour, at := step/6, start.Add(time.Duration(step)*10*time.Minute)
		if hour >= 30 && hour < 36 {
			continue
		}
		x, readings := houseAt(2 * math.Pi * float64(step) / (6 * 24))
		f := &actor.Frame{Central: wire.State{Outputs: x, OutputsVar: []float64{0.01, 0.03, 0.3}}, CentralStatus: wire.OK}
		news := monitor.News{Time: at}
		if hour >= 70 && hour < 94 {
			readings["shelf"], news.Faulty = 20.5, []wire.Fault{{Sensor: "shelf", Kind: "stuck"}}
		}
		switch step {
		case 6 * 50:
			readings["stove"] = 85
			f.Nodes = []actor.NodeView{{ID: "stove", Estimate: &wire.Estimate{Outlier: true}, Device: actor.DeviceStats{Last: []float64{85}}}}
		case 6 * 70:
			news.Events = []monitor.Event{{Time: at, Kind: monitor.EventFault, Text: "sensor shelf is stuck"}}
		case 6 * 100:
			f.CentralStatus, news.Events = wire.Degraded, []monitor.Event{{Time: at, Kind: monitor.EventDegraded, Text: markup}}
		}
		for id, y := range readings {
			recorder.Reading(&actor.Reading{Sensor: id, Time: at, Y: []float64{y}})
		}
		recorder.Frame(f, news)
	}
	return dir
}

func TestTheOperatorsView(t *testing.T) {
	path := natstest.File(t, house)
	p, run := open(t, path, "--no-plant", "--data", lastWeek(t, path))
	p.awaitText("#findings", `No reading yet from stove, on kalmesh\.house\.measurement\.stove`)
	began, stop := time.Now(), map[string]func(){}
	for _, id := range []string{"stove", "window", "shelf", "roof", "damp", "ceiling"} {
		stop[id] = device(t, run, "kalmesh.house.measurement."+id, 100*time.Millisecond, func(k int) string {
			_, readings := houseAt(time.Since(began).Seconds() / 15)
			if id == "shelf" && k > 30 {
				return "21.25"
			}
			return fmt.Sprint(readings[id])
		})
	}

	t.Log("it opens on the answers, with a chart for each output and for the sensor that reads none")
	p.awaitElement(`body[data-view=answers] #trends[data-seconds="86400"]`)
	p.await(`[...document.querySelectorAll("[data-trend]")].map((chart) => chart.dataset.trend).join() === "kitchen,attic,humidity,ceiling"`)
	p.awaitText(`[data-trend=kitchen] .value`, `^2[0-2]\.\d+ ± 0\.\d+ °C$`)
	p.awaitText(`[data-trend=attic] .legend`, `roof, converted`)
	p.awaitText(`[data-sensor=damp]`, `^dampok\d\d\.?\d* %± 1\.00< 1 s$`)

	t.Log("last week has its outlier, its fault and its gap")
	p.click(`[data-range="7 d"]`)
	p.awaitElement(`#trends[data-seconds="604800"]`)
	p.awaitText(`[data-trend=kitchen] text.fault`, `^shelf stuck$`)
	p.awaitElement(`[data-trend=kitchen] .outliers[data-count="1"]`)
	p.awaitElement(`[data-trend=attic] .doubt.degraded`)
	p.await(`document.querySelector("[data-trend=attic] [data-series]").getAttribute("d").split("M").length > 2`)
	p.awaitText("#past-events", markup)
	if evaluate[bool](p, `document.querySelector("#bold") !== null`) {
		t.Error("an event's text became an element")
	}
	p.click(`[data-range="1 d"]`)
	p.awaitElement(`#trends[data-seconds="86400"]`)
	p.click("#earlier")
	p.awaitText("#stretch", ` to `)
	p.awaitText(`[data-trend=kitchen] text.fault`, `^shelf stuck$`)
	p.click("#present")
	p.awaitText("#stretch", `^$`)

	t.Log("the last minute has the raw readings, and a sensor that falls silent comes first")
	p.click(`[data-range="1 min"]`)
	p.awaitElement(`#trends[data-seconds="60"]`)
	stop["damp"]()
	p.awaitText("#sensor-rows", `dampsilent.*stove`)
	p.awaitText("#findings", `Sensor damp has sent nothing for \d+ s`)
	p.await(`document.querySelector("[data-trend=kitchen] [data-readings=shelf]")?.dataset.count > 50`)
	p.screenshot("minute")

	t.Log("the thermometer that has stuck is named")
	p.awaitText("[data-sensor=shelf] .health", `^stuck$`)
	p.awaitText("#findings", `Sensor shelf is stuck`)
	p.awaitText(`[data-trend=kitchen] text.fault`, `^shelf stuck$`)
	p.awaitText("#past-events", `sensor shelf is stuck`)
	p.awaitText("#sensor-count", `^4 of 6 ok$`)

	t.Log("a phone has nothing to scroll sideways")
	p.click(`[data-range="7 d"]`)
	p.awaitElement(`#trends[data-seconds="604800"] [data-trend=attic] .doubt.degraded`)
	p.screenshot("answers")
	p.do(chromedp.EmulateViewport(360, 2100))
	const fits = `document.documentElement.scrollWidth <= 360`
	p.await(fits + ` && document.querySelector("#sensors").offsetWidth <= document.querySelector("#sensors").parentElement.offsetWidth`)
	p.screenshot("phone")

	t.Log("it asks before it stops a real node")
	p.click(`a[data-view=network]`)
	p.awaitText("#summary-error", `^\d+\.\d\dσ$`)
	p.await(fits + ` && document.querySelector("#spoiler").hidden`)
	p.click(`[data-node=stove]`)
	p.awaitText("#confirm[open]", `Stop the node stove\?`)
	p.screenshot("confirm")
	p.click("#confirm-no")
	p.click(`[data-node=roof]`)
	p.click("#confirm-yes")
	p.awaitElement(`[data-node=roof][data-stopped=true]`)
	p.awaitElement(`[data-node=stove][data-stopped=false]`)
	p.wantSilentConsole()
}

func (p *page) choose(selector, value string) {
	p.t.Helper()
	evaluate[bool](p, fmt.Sprintf(`((select) => (select.value = %q, select.dispatchEvent(new Event("change"))))(document.querySelector(%q))`, value, selector))
}

func TestASimulatedSensorCanBeSpoiledAndRepaired(t *testing.T) {
	p, _ := open(t, "track9", "--period=30ms")
	p.awaitFormation(9, -1)
	faults := map[string]string{"s1": "drift", "s3": "offset", "s4": "noisy", "s2": "stuck"}
	for id, fault := range faults {
		p.choose("#spoiled-sensor", id)
		p.choose("#spoiled-fault", fault)
		p.awaitText("#spoiled-sensor", fmt.Sprintf(`%s \(%s\)`, id, fault))
	}
	for id, fault := range faults {
		p.awaitText("[data-row="+id+"] .status", "sensor "+fault)
	}
	p.awaitText("#events", `sensor s1 is drifting`)
	p.await(`document.querySelectorAll("[data-node][data-faulty=true]").length === 4`)
	p.await(`((now) => (window.repeats = now === window.last ? window.repeats + 1 : 0, window.last = now, window.repeats > 30))` +
		`(document.querySelector("[data-row=s2] .reading").title)`)
	p.screenshot("spoiled")

	p.choose("#spoiled-sensor", "s2")
	p.choose("#spoiled-fault", "healthy")
	p.await(`document.querySelector("[data-row=s2] .reading").title !== window.last`)
	p.awaitText("#events", `sensor s2 has recovered`)
	p.click("#restore")
	p.awaitText("#spoiled-sensor", `^(s\d){9}$`)
	p.wantSilentConsole()
}
