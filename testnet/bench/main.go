// Command bench runs Rowcast and CometBFT as real processes, in turn and under
// the same load, and writes what it measured into docs/performance.md.
//
// Run it from the root of the repository, on Linux, with `make bench`. Scenarios
// with shaped links need root, ip and tc.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

// session is what the scenarios of one run share.
type session struct {
	engines []engine
	window  time.Duration // the least time to measure for
	dir     string        // for homes and logs
	profile string        // where to put a CPU profile of Rowcast's first node, if anywhere
}

func main() {
	log.SetFlags(log.Ltime)
	var names []string
	for _, s := range scenarios() {
		names = append(names, s.name)
	}
	only := flag.String("only", strings.Join(names, ","), "the `scenarios` to run")
	alone := flag.Bool("alone", false, "run Rowcast only, and write nothing")
	docs := flag.String("docs", "docs", "the `folder` of performance.md")
	var s session
	flag.DurationVar(&s.window, "window", 20*time.Second, "the least time to measure for")
	flag.StringVar(&s.profile, "profile", "", "write a CPU profile of a Rowcast node to this `file`")
	flag.Parse()

	chosen := strings.Split(*only, ",")
	for _, name := range chosen {
		if !slices.Contains(names, name) {
			log.Fatalf("there is no scenario %q; choose from %s", name, strings.Join(names, ", "))
		}
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := s.run(ctx, chosen, *alone, *docs)
	if stop(); err != nil {
		log.Fatal(err)
	}
}

func (s *session) run(ctx context.Context, chosen []string, alone bool, docs string) (err error) {
	if s.engines, err = buildEngines(ctx, alone); err != nil {
		return err
	}
	// Not the system's temporary folder, which may be in memory, where a sync is free.
	if s.dir, err = os.MkdirTemp("bin", "bench-"); err != nil {
		return err
	}
	defer func() {
		if err == nil || ctx.Err() != nil {
			err = errors.Join(err, os.RemoveAll(s.dir))
		} else {
			err = fmt.Errorf("%w; the logs are in %s", err, s.dir)
		}
	}()
	for _, scenario := range scenarios() {
		if !slices.Contains(chosen, scenario.name) {
			continue
		}
		if scenario.needsRoot && os.Geteuid() != 0 {
			log.Printf("%s: skipped, since its network namespaces need root", scenario.name)
			continue
		}
		measured, err := scenario.measure(ctx, s)
		if err != nil {
			return fmt.Errorf("%s: %w", scenario.name, err)
		}
		log.Printf("%s:\n%s", scenario.name, scenario.table(measured))
		if !alone {
			if err := publish(docs, scenario.name, measured); err != nil {
				return err
			}
		}
	}
	return nil
}

func buildEngines(ctx context.Context, alone bool) ([]engine, error) {
	bin, err := filepath.Abs("bin")
	if err != nil {
		return nil, err
	}
	own := rowcast{filepath.Join(bin, "rowcast")}
	if _, err := output(ctx, "make", "build"); err != nil || alone {
		return []engine{own}, err
	}
	engines := []engine{own}
	for module, label := range map[string]string{"cometbft38": classicLabel, "cometbft40": libp2pLabel} {
		other := cometBFT{filepath.Join(bin, module), label}
		if _, err := output(ctx, "go", "build", "-C", "testnet/bench/"+module, "-o", other.path, "github.com/cometbft/cometbft/cmd/cometbft"); err != nil {
			return nil, err
		}
		engines = append(engines, other)
	}
	return engines, nil
}

// output runs a command to its end.
func output(ctx context.Context, name string, args ...string) (string, error) {
	cmd := exec.CommandContext(ctx, name, args...)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w: %s%s", cmd, err, out, &stderr)
	}
	return strings.TrimSpace(string(out)), nil
}
