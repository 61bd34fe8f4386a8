package service

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestNodesShareAFolderButNotAState(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new", "data")
	first, second := Data{Dir: dir}, Data{Dir: dir}
	defer second.Release()
	if err := first.Claim("s1"); err != nil {
		t.Fatal(err)
	}
	if err := second.Claim("s2"); err != nil {
		t.Errorf("another node: %v", err)
	}
	if err := second.Claim("s1"); err == nil || !strings.Contains(err.Error(), `another process keeps the state of "s1"`) {
		t.Errorf("the same node: %v", err)
	}
	first.Release()
	if err := second.Claim("s1"); err != nil {
		t.Errorf("after the first has ended: %v", err)
	}
}

func TestAFileIsNoDataFolder(t *testing.T) {
	data := Data{Dir: filepath.Join(t.TempDir(), "file")}
	if err := os.WriteFile(data.Dir, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if err := data.Claim("s1"); err == nil || !strings.Contains(err.Error(), "not a directory") {
		t.Errorf("got %v", err)
	}
}
