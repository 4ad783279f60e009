package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"
)

const maxBuildOutput = 4 << 10

// outcome is how one package's tests ended.
type outcome struct {
	failed bool
	hung   bool   // it failed by the timeout alone
	test   string // the first to fail; empty if the binary failed outside any test
	// cost is the sum of the tests' own times, which Go's test cache keeps too.
	cost time.Duration
}

// event is a line of `go test -json`.
type event struct {
	Action, Test, Output, FailedBuild string
	Elapsed                           float64
}

func readOutcome(events io.Reader) (o outcome, err error) {
	var (
		running     []string
		buildOutput string
		killed      bool
	)
	for decoder := json.NewDecoder(events); ; {
		var e event
		if err := decoder.Decode(&e); err != nil {
			return o, fmt.Errorf("they gave no verdict: %w", err)
		}
		ended := e.Action == "pass" || e.Action == "fail" || e.Action == "skip"
		switch {
		case e.Action == "build-output" && len(buildOutput) < maxBuildOutput:
			buildOutput += e.Output
		case e.FailedBuild != "":
			return o, fmt.Errorf("they do not compile:\n%s", strings.TrimSpace(buildOutput))

		// What tests log, their child processes' output included, is indented.
		case strings.HasPrefix(e.Output, "panic: test timed out"), strings.HasPrefix(e.Output, "*** Test killed"):
			o.hung = o.test == ""
		case e.Output == "signal: killed\n", e.Output == "signal: terminated\n", e.Output == "signal: interrupt\n":
			killed = true

		case e.Action == "run":
			running = append(running, e.Test)
		case ended && e.Test != "":
			running = slices.DeleteFunc(running, func(test string) bool { return test == e.Test })
			if e.Action == "fail" {
				o.test = cmp.Or(o.test, e.Test)
			}
			if !strings.Contains(e.Test, "/") {
				o.cost += time.Duration(e.Elapsed * float64(time.Second))
			}
		case ended:
			if killed && o.test == "" && !o.hung {
				return o, errors.New("a signal from outside ended them")
			}
			if o.failed = e.Action == "fail"; o.test == "" && len(running) > 0 {
				o.test = running[len(running)-1] // the binary crashed or hung
			}
			_, err := io.Copy(io.Discard, events)
			return o, err
		}
	}
}
