package main

import (
	"context"
	"encoding/csv"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"

	"github.com/kalmesh/kalmesh/internal/measure/paper"
	"github.com/kalmesh/kalmesh/internal/num/mse"
)

// lab takes each day's real readings through kalmesh run, and reads its --out.
func lab(ctx context.Context, dir string) (t paper.Table, err error) {
	scratch, err := os.MkdirTemp("", "kalmesh-accuracy")
	if err != nil {
		return t, err
	}
	defer os.RemoveAll(scratch)
	out := filepath.Join(scratch, "estimates.csv")
	t.Add("Log", "Tuning", "Published", "Raw")
	for _, log := range []string{"intel-lab.csv", "intel-lab-day2.csv"} {
		for _, tuning := range []string{"best", "paper"} {
			run := exec.CommandContext(ctx, "go", "run", "github.com/kalmesh/kalmesh/cmd/kalmesh", "run", //nolint:gosec // the caller's own files
				filepath.Join(dir, "intel-lab.yaml"), "--measurements", filepath.Join(dir, log), "--tuning", tuning, "--out", out)
			run.Stderr = os.Stderr
			if run.Run() != nil {
				return t, errors.New("kalmesh run failed")
			}
			rows, err := readEstimates(out)
			if err != nil {
				return t, err
			}
			t.Add(log, append([]string{tuning}, paper.Fixed(4, distance(rows, "estimate"), distance(rows, "raw"))...)...)
		}
	}
	return t, nil
}

type estimate struct {
	tick, source, kind string
	x                  []float64
}

func readEstimates(path string) (rows []estimate, err error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	records, err := csv.NewReader(file).ReadAll()
	if err != nil {
		return nil, err
	}
	for _, record := range records[1:] {
		row := estimate{record[0], record[1], record[2], make([]float64, len(record)-3)}
		for i, cell := range record[3:] {
			if row.x[i], err = strconv.ParseFloat(cell, 64); err != nil {
				return nil, err
			}
		}
		rows = append(rows, row)
	}
	return rows, nil
}

// distance is the RMS, over ticks, nodes and states, from one kind of the nodes'
// estimates to the central filter's.
func distance(rows []estimate, kind string) float64 {
	central := map[string][]float64{}
	for _, row := range rows {
		if row.source == "observer" {
			central[row.tick] = row.x
		}
	}
	var mean mse.Mean
	for _, row := range rows {
		if row.source != "observer" && row.kind == kind {
			mean.Add(mse.Squared(row.x, central[row.tick]) / float64(len(row.x)))
		}
	}
	return mean.RMS()
}
