package kalmesh

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
)

func newHealthCommand() *cobra.Command {
	var timeout time.Duration
	cmd := &cobra.Command{
		Use:   "health URL",
		Short: "Ask a broker, plant, sensor or observer whether it is healthy",
		Long: `Fetch URL and print the answer. Exit 0 if the status is 2xx, and 1 if it is not
or nothing answers. A URL without a path means /healthz.

This is the health check inside the container image, which has no curl.`,
		Example: `  kalmesh health 127.0.0.1:8080
  kalmesh health http://127.0.0.1:8222/healthz`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, args []string) error {
			target, err := healthURL(args[0])
			if err != nil {
				return cli.BadInput(err)
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), timeout)
			defer cancel()
			answer, err := fetchHealth(ctx, target)
			if errors.Is(err, context.DeadlineExceeded) {
				return fmt.Errorf("%s gave no answer in %s", target.Redacted(), timeout)
			}
			if err != nil {
				return err
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), answer)
			return err
		},
	}
	cmd.Flags().DurationVar(&timeout, "timeout", 2*time.Second, "how long to wait for the answer")
	return cmd
}

func healthURL(text string) (*url.URL, error) {
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	target, err := url.Parse(text)
	if err != nil || target.Host == "" || (target.Scheme != "http" && target.Scheme != "https") {
		return nil, errors.New("that is not an HTTP address: write one like http://127.0.0.1:8080/healthz")
	}
	if target.Path == "" {
		target.Path = "/healthz"
	}
	return target, nil
}

func fetchHealth(ctx context.Context, target *url.URL) (string, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target.String(), http.NoBody)
	if err != nil {
		return "", err
	}
	// Docker hands its proxy settings to containers; a health check must not use them.
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, 4<<10))
	if err != nil {
		return "", err
	}
	answer := strings.TrimSpace(string(body))
	if response.StatusCode/100 != 2 {
		return "", fmt.Errorf("%s is unhealthy (%s): %s", target.Redacted(), response.Status, answer)
	}
	return answer, nil
}

// withHealth makes /healthz fail, with the reason, while check does.
func withHealth(check func() error, routes http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/healthz" {
			if err := check(); err != nil {
				http.Error(w, err.Error(), http.StatusServiceUnavailable)
				return
			}
		}
		routes.ServeHTTP(w, r)
	})
}
