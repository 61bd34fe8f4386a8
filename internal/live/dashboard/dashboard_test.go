package dashboard

import (
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"path"
	"regexp"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/internal/live/monitor"
)

func showing(s monitor.Snapshot) func() monitor.Snapshot {
	return func() monitor.Snapshot { return s }
}

// localRequest is what the page sends from a browser on this machine.
func localRequest(t *testing.T, method, target, body string) *http.Request {
	t.Helper()
	r := httptest.NewRequestWithContext(t.Context(), method, target, strings.NewReader(body))
	r.Host, r.RemoteAddr = "localhost:8080", "127.0.0.1:50000"
	r.Header.Set("Content-Type", "application/json")
	return r
}

func answer(handler http.Handler, r *http.Request) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	handler.ServeHTTP(w, r)
	return w
}

func pageFiles(t *testing.T) map[string]string {
	t.Helper()
	names, err := fs.Glob(embedded, "web/*")
	if err != nil || len(names) == 0 {
		t.Fatalf("no embedded files: %v", err)
	}
	files := map[string]string{}
	for _, name := range names {
		content, err := embedded.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		files[path.Base(name)] = string(content)
	}
	return files
}

func TestPageLoadsOnlyItsOwnFilesAndAllOfThem(t *testing.T) {
	handler := New(Config{Snapshot: showing(monitor.Snapshot{})})
	reference := regexp.MustCompile(`(?:src=|href=|from |url\(|@import )"([^"#][^"]*)"`) // a link within the page loads nothing
	types := map[string]string{"": "text/html", ".js": "javascript", ".css": "text/css", ".svg": "image/svg+xml"}

	seen := map[string]bool{}
	for queue := []string{""}; len(queue) > 0; queue = queue[1:] {
		name := strings.TrimPrefix(queue[0], "./")
		if seen[name] {
			continue
		}
		seen[name] = true
		w := answer(handler, localRequest(t, http.MethodGet, "/"+name, ""))
		if got := w.Header().Get("Content-Type"); w.Code != http.StatusOK || !strings.Contains(got, types[path.Ext(name)]) {
			t.Errorf("GET /%s: status %d, type %q", name, w.Code, got)
		}
		for _, match := range reference.FindAllStringSubmatch(w.Body.String(), -1) {
			queue = append(queue, match[1])
		}
	}
	if files := pageFiles(t); len(seen) != len(files) {
		t.Errorf("the page loads %d files of the %d embedded: %v", len(seen), len(files), seen)
	}
}

func TestPageNeverParsesTextAsMarkup(t *testing.T) {
	sink := regexp.MustCompile(`innerHTML|outerHTML|insertAdjacentHTML|setHTML|document\.write|DOMParser|createPolicy|\beval\(`)
	for name, content := range pageFiles(t) {
		if found := sink.FindString(content); found != "" {
			t.Errorf("%s uses %s", name, found)
		}
	}
}

func TestEveryAnswerCarriesThePolicy(t *testing.T) {
	handler := New(Config{Snapshot: showing(monitor.Snapshot{})})
	for _, target := range []string{"/", "/main.js", "/api/snapshot", "/absent"} {
		header := answer(handler, localRequest(t, http.MethodGet, target, "")).Header()
		got := fmt.Sprint(header)
		for _, want := range []string{"default-src 'none'", "frame-ancestors 'none'", "require-trusted-types-for", "nosniff"} {
			if !strings.Contains(got, want) {
				t.Errorf("GET %s: no %s in %s", target, want, got)
			}
		}
		if strings.Contains(got, "unsafe-") || header.Get("Access-Control-Allow-Origin") != "" {
			t.Errorf("GET %s: too permissive: %s", target, got)
		}
	}
}
