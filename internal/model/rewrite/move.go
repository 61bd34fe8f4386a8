package rewrite

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/kalmesh/kalmesh/internal/files/yamldoc"
	"github.com/kalmesh/kalmesh/internal/files/yamledit"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// Moved adapts a scenario's text to another path. The paths of matrix files are relative to
// the scenario, so they are rewritten. The default name comes from the file's name and is part
// of every subject, so the old name is written out.
func Moved(file []byte, from, to string) ([]byte, error) {
	sc, err := scenario.Parse(file, from)
	if err != nil {
		return nil, err
	}
	doc, err := yamledit.Parse(file)
	if err != nil {
		return nil, err
	}
	if folder := filepath.Dir(to); folder != filepath.Dir(from) {
		redirectFiles(doc, doc.Root, sc, folder)
	}
	file = doc.Bytes()
	moved, err := scenario.Parse(file, to)
	if err != nil {
		return nil, fmt.Errorf("the scenario would not work as %s: %w", to, err)
	}
	if moved.Name == sc.Name {
		return file, nil
	}
	if doc, err = yamledit.Parse(file); err != nil {
		return nil, err
	}
	doc.Set(doc.Root, "name", yamledit.String(sc.Name))
	return doc.Bytes(), nil
}

// redirectFiles makes the paths of matrix files under a node relative to a folder.
func redirectFiles(doc *yamledit.Document, n *yaml.Node, sc *scenario.Scenario, folder string) {
	for i, child := range n.Content {
		redirectFiles(doc, child, sc, folder)
		written := strings.ReplaceAll(yamldoc.Text(yamldoc.Resolve(child)), `\`, "/")
		path := filepath.Join(filepath.Dir(sc.Source), written)
		if n.Kind != yaml.MappingNode || i%2 == 0 || filepath.IsAbs(written) || !slices.Contains(sc.Files, path) {
			continue
		}
		doc.Set(n, yamldoc.Text(n.Content[i-1]), yamledit.String(filepath.ToSlash(relativeTo(folder, path))))
	}
}

// relativeTo returns path relative to a folder. If the folder lies behind a symbolic link,
// where .. would lead elsewhere, it returns the absolute path.
func relativeTo(folder, path string) string {
	folder, _ = filepath.Abs(folder) // without a working directory, nothing could have been read
	path, _ = filepath.Abs(path)
	if resolved, _ := filepath.EvalSymlinks(folder); resolved == folder {
		if relative, err := filepath.Rel(folder, path); err == nil {
			return relative
		}
	}
	return path
}
