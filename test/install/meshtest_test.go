//go:build interop

package install

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
)

func TestTheManualsGoTestPassesInAUsersModule(t *testing.T) {
	root, home := proctest.Root(t), t.TempDir()
	read := func(name string) string {
		data, err := os.ReadFile(filepath.Join(root, name))
		natstest.Must(t, err)
		return string(data)
	}
	example := regexp.MustCompile("(?s)```go\n(package .*?)```").FindStringSubmatch(read("docs/guides/testing.md"))[1]
	if lines := strings.Count(example, "\n"); lines >= 20 {
		t.Errorf("the example has %d lines", lines)
	}
	for name, text := range map[string]string{"plant_test.go": example, "go.sum": read("go.sum")} {
		natstest.Must(t, os.WriteFile(filepath.Join(home, name), []byte(text), 0o600))
	}
	run(t, home, "go", "mod", "init", "example.com/plant")
	run(t, home, "go", "mod", "edit", "-require", module+"@"+version, "-replace", module+"="+root)
	if out := run(t, home, "go", "test", "-mod=mod", "-v", "."); !strings.Contains(out, "--- PASS: TestTrackingSurvivesACrash") {
		t.Errorf("go test printed:\n%s", out)
	}
}
