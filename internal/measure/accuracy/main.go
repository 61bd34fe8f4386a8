// Accuracy measures the tables of docs/reference/accuracy.md.
//
//	go run ./internal/measure/accuracy [-update docs/reference/accuracy.md] [-lab DIR] [TABLE...]
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"slices"
	"strings"

	"github.com/kalmesh/kalmesh/internal/files/atomicfile"
	"github.com/kalmesh/kalmesh/internal/measure/paper"
)

type section struct {
	name    string
	measure func(context.Context) (paper.Table, error)
}

func main() {
	page := flag.String("update", "", "write each table between its marks in this `FILE` too")
	labDir := flag.String("lab", "", "the `DIR` with intel-lab.yaml, intel-lab.csv and intel-lab-day2.csv")
	flag.Parse()
	log.SetFlags(0)

	sections := []section{
		{"examples", examples}, {"simulated", simulated}, {"random", random}, {"large", large},
		{"loss", loss}, {"mismatch", mismatch}, {"rounds", rounds}, {"long", long},
	}
	if *labDir != "" {
		sections = append(sections, section{"lab", func(ctx context.Context) (paper.Table, error) { return lab(ctx, *labDir) }})
	}
	for _, name := range flag.Args() {
		if !slices.ContainsFunc(sections, func(s section) bool { return s.name == name }) {
			log.Fatalf("there is no table %q; docs/reference/accuracy.md names them, and lab needs -lab", name)
		}
	}
	for _, s := range sections {
		if flag.NArg() > 0 && !slices.Contains(flag.Args(), s.name) {
			continue
		}
		table, err := s.measure(context.Background())
		if err == nil {
			fmt.Printf("%s\n\n%s\n", s.name, table)
			err = update(*page, s.name, table)
		}
		if err != nil {
			log.Fatalf("%s: %v", s.name, err)
		}
	}
}

func update(path, name string, table paper.Table) error {
	if path == "" {
		return nil
	}
	page, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	begin, end := "<!-- table "+name+" -->\n", "<!-- end -->\n"
	before, rest, _ := strings.Cut(string(page), begin)
	_, after, found := strings.Cut(rest, end)
	if !found {
		return errors.New(path + " has no marks for this table")
	}
	return atomicfile.WriteFile(path, []byte(before+begin+"\n"+table.String()+"\n"+end+after))
}
