//go:build browser

package browser

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
)

// labelsApart is true if so many labels are shown, and none covers another.
const labelsApart = `((boxes) => boxes.length >= %d && boxes.every((a, i) => boxes.slice(0, i).every((b) =>
	a.right < b.left + 1 || b.right < a.left + 1 || a.bottom < b.top + 5 || b.bottom < a.top + 5)))
	([...document.querySelectorAll("[data-target] > text")].map((label) => label.getBoundingClientRect()))`

func TestTheMapShowsFiftyTagsAndFollowsOne(t *testing.T) {
	p, _ := open(t, "warehouse")
	p.awaitText("#target-count", `^50 being read`)
	p.await(`document.querySelectorAll("#fleet-map [data-anchor]").length === 8 && document.querySelectorAll("[data-wake]").length >= 49`)
	p.await(`document.querySelector("[data-wake=tag7] path").getAttribute("d").split("L").length > 9`)
	p.await(labelsApart, 45)
	p.awaitText("#summary-nodes", `^8 of 8$`)
	p.screenshot("targets")

	t.Log("a click on a tag brings it to the middle, with its truth beside it")
	const centre = `const centre = (selector) => ((box) => [box.x + box.width / 2, box.y + box.height / 2])(document.querySelector(selector).getBoundingClientRect());`
	whole := evaluate[float64](p, `Number(document.querySelector("#fleet-map").dataset.scale)`)
	evaluate[bool](p, `{`+centre+`const [clientX, clientY] = centre("[data-target=tag7] .body");
		document.querySelector("#fleet-map").dispatchEvent(new MouseEvent("click", { clientX, clientY }))}`)
	p.awaitText("#fleet-hint", `^Following tag7$`)
	p.await(`(() => {`+centre+`const near = (a, b, pixels) => Math.hypot(a[0] - b[0], a[1] - b[1]) < pixels;
		const [tag, scale] = [centre("[data-target=tag7] .body"), document.querySelector("#fleet-map").dataset.scale];
		return scale > 2 * %v && near(tag, centre("#fleet-map .edge"), 2) && near(tag, centre("[data-target=tag7] .truth"), 0.5 * scale);
	})()`, whole)
	p.screenshot("following")

	t.Log("the other views are of that tag")
	p.click(`a[data-view=network]`)
	p.awaitText("#followed", `^tag7$`)
	p.await(`document.querySelectorAll("#map-close [data-belief]").length === 9`)
	p.screenshot("tag-network")
	p.click(`a[data-view=answers]`)
	p.await(`document.querySelector("[data-trend=a1] [data-readings=a1]")?.dataset.count > 20`)
	p.screenshot("tag-answers")

	t.Log("a phone has nothing to scroll sideways")
	p.click("#followed")
	p.click("#show-all")
	p.do(chromedp.EmulateViewport(390, 844))
	p.await(`document.documentElement.scrollWidth <= 390 && document.querySelector("#fleet-map").dataset.scale < %v`, whole/2)
	p.await(labelsApart, 15)
	p.screenshot("targets-phone")
	p.wantSilentConsole()
}

func TestIdsStayTextAndLearnedNoiseIsShown(t *testing.T) {
	p, run := open(t, natstest.File(t, `
name: fridges
period: 50ms
clock: wall
targets: auto
model: {states: [x, y], f: [x, y], Q: 1e-4, P0: 100}
sensors: [{id: gps, h: [x, y], R: auto, source: {subject: fixes, field: [x, y], target: id}}]`))
	ids := []string{markup, `a&target=b "c"`}
	device(t, run, "fixes", 25*time.Millisecond, func(k int) string {
		return fmt.Sprintf(`{"id": %q, "x": %v, "y": %v}`, ids[k%2], float64(10*(k%2))+0.2*rand.NormFloat64(), 0.2*rand.NormFloat64())
	})
	for i, id := range ids {
		p.await(`(window.row = [...document.querySelectorAll("#target-rows button")].find((button) => button.textContent === %q)) !== undefined`, id)
		evaluate[bool](p, `window.row.click() ?? true`)
		p.await(`document.querySelector("#followed").textContent === %q`, id)
		p.click(`a[data-view=answers]`)
		p.await(`Math.abs(document.querySelector("[data-trend=x] .value b")?.textContent.replace("−", "-") - %d) < 0.5`, 10*i)
		p.await(`document.querySelector("[data-trend=x] [data-readings]")?.dataset.count > 5`)
		p.click(`a[data-view=targets]`)
	}
	if evaluate[bool](p, `document.querySelector("#bold") !== null`) {
		t.Error("an id became an element")
	}
	p.click(`a[data-view=answers]`)
	p.awaitText(`[data-sensor=gps] .noise[data-learned=true]`, `^± 0\.(1[6-9]|2[0-3])\d, ± 0\.(1[6-9]|2[0-3])\d$`)
	p.screenshot("learned")
	p.wantSilentConsole()
}
