package atomicfile

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
)

// CommitAfter is Commit for lines that follow those of an earlier run, which must not be
// lost. What was written must begin with the header. If the file at the path does too,
// the rest is appended to it. Any other file is renamed first, and its new name returned.
func (f *File) CommitAfter(header []byte) (aside string, err error) {
	info, err := os.Stat(f.target)
	if f.err != nil || f.target == "" || err != nil || info.Size() == 0 {
		return "", f.Commit()
	}
	defer f.Discard()
	appended, err := f.appendTo(header, info.Size())
	if appended || err != nil {
		return "", f.explain(err)
	}
	aside = freeName(f.target)
	if err := os.Rename(f.target, aside); err != nil {
		return "", f.explain(err)
	}
	return aside, f.Commit()
}

// appendTo does nothing unless the old file has the header and ends with a whole line.
// If it fails, it cuts off what it has added.
func (f *File) appendTo(header []byte, size int64) (appended bool, err error) {
	old, err := os.OpenFile(f.target, os.O_RDWR, 0)
	if err != nil {
		return false, err
	}
	defer old.Close()
	has := func(want []byte, at int64) bool {
		got := make([]byte, len(want))
		_, err := old.ReadAt(got, at)
		return err == nil && bytes.Equal(got, want)
	}
	if !has(header, 0) || !has([]byte("\n"), size-1) {
		return false, nil
	}
	lines, err := os.Open(f.file.Name())
	if err != nil {
		return false, err
	}
	defer lines.Close()
	if _, err := lines.Seek(int64(len(header)), io.SeekStart); err != nil {
		return false, err
	}
	if _, err := io.Copy(io.NewOffsetWriter(old, size), lines); err != nil {
		_ = old.Truncate(size) // the first error says more
		return false, err
	}
	return true, old.Sync()
}

// freeName numbers a file's name: table.csv becomes table.1.csv, or table.2.csv if that is taken.
func freeName(path string) string {
	extension := filepath.Ext(path)
	for n := 1; ; n++ {
		name := fmt.Sprintf("%s.%d%s", strings.TrimSuffix(path, extension), n, extension)
		if _, err := os.Lstat(name); err != nil {
			return name
		}
	}
}
