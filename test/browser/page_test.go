//go:build browser

// Package browser tests the dashboard of a real kalmesh run in real Chromium.
package browser

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
)

func TestMain(m *testing.M) { proctest.Main(m) }

var screenshots = flag.String("screenshots", "", "save a picture of each state in this folder")

// page is a browser tab that shows a dashboard.
type page struct {
	t       testing.TB
	ctx     context.Context
	console natstest.Log
}

// open starts kalmesh run and Chromium, both until the test ends.
func open(t testing.TB, args ...string) (*page, *proctest.Process) {
	t.Helper()
	chromium, err := exec.LookPath("chromium")
	if err != nil {
		t.Skip("needs chromium")
	}
	run := proctest.Start(t, "kalmesh", append([]string{"run", "--http=0", "--listen=0"}, args...)...)
	url := run.Await(`dashboard (http://\S+)`)

	ctx, stopBrowser := chromedp.NewExecAllocator(t.Context(),
		append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(chromium), chromedp.NoSandbox, chromedp.WSURLReadTimeout(4*natstest.Patience))...)
	t.Cleanup(stopBrowser)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	p := &page{t: t, ctx: ctx}
	messages := chromedp.Console(ctx)
	go func() {
		for message, err := range messages {
			if err != nil {
				return
			}
			fmt.Fprintln(&p.console, message)
		}
	}()
	p.do(chromedp.EmulateViewport(1440, 900), chromedp.Navigate(url))
	p.await(`document.body.dataset.connection !== "connecting"`)
	return p, run
}

func (p *page) screenshot(name string) {
	p.t.Helper()
	if *screenshots != "" {
		png, err := chromedp.Run(p.ctx, chromedp.CaptureScreenshot())
		natstest.Must(p.t, err)
		natstest.Must(p.t, os.WriteFile(filepath.Join(*screenshots, name+".png"), png, 0o600))
	}
}

// awaitText waits until an element's text matches a regular expression.
func (p *page) awaitText(selector, pattern string) {
	p.t.Helper()
	p.await(`new RegExp(%q).test(document.querySelector(%q)?.textContent)`, pattern, selector)
}

func (p *page) do(actions ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, natstest.Patience)
	defer cancel()
	natstest.Must(p.t, chromedp.Do(ctx, actions...))
}

func (p *page) click(selector string) {
	p.t.Helper()
	p.do(chromedp.Click(chromedp.CSS(selector)))
}

func evaluate[T any](p *page, script string) T {
	p.t.Helper()
	value, err := chromedp.Run(p.ctx, chromedp.Evaluate[T](script))
	natstest.Must(p.t, err)
	return value
}

// await waits until a script's value is true.
func (p *page) await(format string, args ...any) {
	p.t.Helper()
	script := fmt.Sprintf(format, args...)
	if _, err := chromedp.Run(p.ctx, chromedp.Poll[bool](script, chromedp.WithPollingTimeout(natstest.Patience))); err != nil {
		p.t.Fatalf("waiting for %s: %v\nThe page says:\n%s", script, err, evaluate[string](p, "document.body.innerText"))
	}
}

func (p *page) awaitElement(selector string) {
	p.t.Helper()
	p.await(`document.querySelector(%q) !== null`, selector)
}

// awaitFormation waits until this many nodes are ok in one formation, newer than
// the given one, and returns its epoch.
func (p *page) awaitFormation(nodes, after int) int {
	p.t.Helper()
	const epochs = `[...document.querySelectorAll("[data-node][data-status=ok]")].map((node) => Number(node.dataset.epoch))`
	p.await(`((all) => all.length === %d && new Set(all).size === 1 && (window.agreed = all[0]) > %d)(%s)`, nodes, after, epochs)
	return evaluate[int](p, "window.agreed")
}

// wantSilentConsole logs a line of its own, to be sure that it has heard all before.
func (p *page) wantSilentConsole() {
	p.t.Helper()
	const marker = "end of the test"
	evaluate[bool](p, `console.log("`+marker+`") ?? true`)
	p.console.Await(p.t, marker)
	if log := p.console.String(); strings.Count(log, "\n") > 1 {
		p.t.Errorf("the console has:\n%s", log)
	}
}
