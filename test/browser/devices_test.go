//go:build browser

package browser

import (
	"fmt"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/nats-io/nats.go"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
)

const home = `
name: home
model: {states: [kitchen, hall, attic], A: [[1, 0, 0], [0, 1, 0], [0, 0, 1]], Q: 0.01, x0: 18, P0: 25}
sensors:
  - {id: kitchen, C: [1, 0, 0], R: 0.09, source: {subject: home.kitchen, field: temperature}}
  - {id: hall, C: [0, 1, 0], R: 0.09}
  - {id: attic, C: [0, 0, 1], R: 0.25}
links: path
outputs:
  - {name: kitchen, C: [1, 0, 0], unit: °C}
  - {name: hall, C: [0, 1, 0], unit: °C}
  - {name: attic, C: [0, 0, 1], unit: °C}
`

// device publishes at an interval, from k = 1, until the function that it returns is called.
func device(t *testing.T, run *proctest.Process, subject string, interval time.Duration, body func(k int) string) (stop func()) {
	t.Helper()
	conn, err := nats.Connect(run.Await(`NATS (nats://\S+)`))
	natstest.Must(t, err)
	t.Cleanup(conn.Close)
	go func() {
		for k := 1; conn.Publish(subject, []byte(body(k))) == nil; k++ {
			time.Sleep(interval)
		}
	}()
	return conn.Close
}

func always(body string) func(int) string { return func(int) string { return body } }

func TestDevicesOnTheWallClock(t *testing.T) {
	p, run := open(t, natstest.File(t, home+"period: 200ms\nclock: wall"))
	p.click(`a[data-view=network]`)
	p.awaitText(`[data-row=kitchen] .status`, `no reading yet on home\.kitchen`)

	stopKitchen := device(t, run, "home.kitchen", 500*time.Millisecond, always(`{"temperature": 21.5}`))
	device(t, run, "kalmesh.home.measurement.hall", 100*time.Millisecond, always("19.25"))
	device(t, run, "kalmesh.home.measurement.attic", time.Second, always(`"<b id=bold>hot</b>"`))
	p.awaitText(`[data-answer=kitchen]`, `^kitchen21\.[45]\d* ± 0\.\d+ °C$`)
	p.awaitText(`[data-row=hall] .reading`, `^19\.25$`)
	p.awaitText(`[data-row=kitchen] .rate`, `^(2|1\.\d)/s$`)
	p.awaitText(`[data-row=attic] .status`, `no reading in the last message on kalmesh\.home\.measurement\.attic`)
	p.awaitText(`[data-row=hall] .method`, `^forward$`)
	p.awaitText("#clock", `^\d+ \w+ \d\d:\d\d:\d\d · every 200 ms$`)
	p.awaitText("#estimate-chart svg", `time\d\d:\d\d:\d\d`)
	if evaluate[bool](p, `document.querySelector("#bold") !== null`) {
		t.Error("a device's text became an element")
	}

	t.Log("a device falls silent")
	stopKitchen()
	p.awaitElement(`[data-row=kitchen] .age[data-overdue=true]`)
	p.awaitElement(`[data-row=hall] .age[data-overdue=false]`)
	p.screenshot("devices")
	p.wantSilentConsole()
}

func TestAStreamThatHasStoppedLooksStopped(t *testing.T) {
	p, run := open(t, natstest.File(t, home+"period: 100ms\nclock: counter"))
	p.awaitElement(`body[data-connection=waiting]`)
	p.screenshot("waiting")
	p.click(`a[data-view=network]`)

	stop := device(t, run, "kalmesh.home.measurement.hall", 100*time.Millisecond, func(k int) string { return fmt.Sprintf(`{"k": %d, "y": [19]}`, k) })
	p.await(`document.querySelector("#estimate-chart svg").dataset.samples >= 10`)
	stop()
	p.awaitElement(`body[data-connection=stopped] #stopped:not([hidden])`)
	p.awaitText("#summary-nodes", "^0 of 3$")
	p.awaitElement(`[data-node=hall][data-status=down]`)

	t.Log("a page that is opened now still has the past")
	p.do(chromedp.Reload())
	p.await(`document.body.dataset.connection === "stopped" && document.querySelector("#estimate-chart svg").dataset.samples >= 5`)
	p.screenshot("stopped")
	p.wantSilentConsole()
}

func TestASlowPeriodShowsItsDevicesAtOnce(t *testing.T) {
	p, run := open(t, natstest.File(t, home+"period: 1h\nclock: wall"))
	device(t, run, "home.kitchen", 200*time.Millisecond, always(`{"temperature": 21.5}`))
	p.awaitText(`[data-sensor=kitchen] .reading`, `^21\.5 °C$`)
	p.awaitText("#clock", `every 60 min$`)
	p.screenshot("slow")
	p.wantSilentConsole()
}
