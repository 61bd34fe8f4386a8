package kalmesh

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/files/textfile"
	"github.com/kalmesh/kalmesh/internal/model/replay"
	"github.com/kalmesh/kalmesh/internal/nats/mqttconn"
	"github.com/kalmesh/kalmesh/internal/study/survey"
)

func (j *initJob) find(cmd *cobra.Command) (survey.Findings, error) {
	j.options.Skip = j.table.Skip
	if j.log == "" {
		return j.listen(cmd)
	}
	return interruptible(cmd.Context(), func() (survey.Findings, error) {
		found, err := j.readLog(cmd.InOrStdin())
		return found, cli.BadInput(err)
	})
}

func (j *initJob) listen(cmd *cobra.Command) (survey.Findings, error) {
	broker, err := j.mqtt.Check()
	if err != nil {
		return survey.Findings{}, err
	}
	j.readings = append([]string{"--mqtt-url", broker.String()}, broker.Flags()...)
	// The sample is small, but a flood of large messages makes garbage quickly.
	const softLimit = 80 << 20
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(softLimit))
	var mu sync.Mutex
	capture, log := survey.NewCapture(j.options.Keep), cli.Logger(cmd)
	session := mqttconn.Session{Filters: j.topics, Receive: func(m mqttconn.Message) {
		heard := survey.Message{Topic: m.Topic, Data: m.Data, Retained: m.Retained}
		if !m.Retained {
			heard.At = time.Now()
		}
		mu.Lock()
		defer mu.Unlock()
		capture.Add(heard)
	}}
	if len(j.topics) == 0 {
		session.Filters = []string{"#"}
	}
	client := broker.NewClient(session, log)
	if err := client.Connect(cmd.Context()); err != nil {
		return survey.Findings{}, err
	}
	log.Info("listening; Ctrl-C ends it early", "url", broker.String(), "for", j.listenFor)
	ctx, stop := context.WithTimeout(cmd.Context(), j.listenFor)
	defer stop()
	client.Run(ctx)

	mu.Lock()
	defer mu.Unlock()
	if capture.Messages() == 0 {
		return survey.Findings{}, fmt.Errorf("no message came from %s: listen for longer with --for, and check that this user may read the devices' topics", broker)
	}
	return capture.Findings(), nil
}

// readLog reads a log of messages itself, and leaves any other to the log reader.
func (j *initJob) readLog(in io.Reader) (found survey.Findings, err error) {
	if j.log != "-" {
		file, err := os.Open(j.log)
		if err != nil {
			return found, err
		}
		defer file.Close()
		in = file
	}
	const enough = 64 << 10
	raw := bufio.NewReaderSize(in, enough)
	start, _ := raw.Peek(enough) // an error comes again, to the reader
	if head, _ := io.ReadAll(io.LimitReader(decoded(bytes.NewReader(start), start), enough)); survey.HoldsMessages(head, j.topics) {
		j.readings = []string{"--mqtt-url", "mqtt://HOST"}
		capture := survey.NewCapture(j.options.Keep)
		if err := capture.ReadLog(decoded(raw, start), j.topics); err != nil {
			return found, fmt.Errorf("%s: %w", j.log, err)
		}
		return capture.Findings(), nil
	}
	j.readings = slices.Concat([]string{"--measurements", j.log}, j.table.Args())
	j.table.Stdin, j.options.Skip = raw, nil
	path := j.log
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() && !info.IsDir() {
		path = "-" // a pipe, whose start has been read
	}
	log, err := replay.Read(path, j.table)
	if err != nil {
		return found, err
	}
	return survey.OfTable(log), nil
}

// decoded gives a file that begins with start as UTF-8, unpacked if it is gzipped.
func decoded(file io.Reader, start []byte) io.Reader {
	if _, err := gzip.NewReader(bytes.NewReader(start)); err == nil {
		file, _ = gzip.NewReader(file) // it has the same header
	}
	return textfile.NewReader(file)
}
