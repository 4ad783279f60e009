// Command bench runs Rowcast and CometBFT as real processes, in turn and under
// the same load, and writes what it measured into docs/performance.md.
//
// Run it from the root of the repository, on Linux, with `make bench`. Scenarios
// with shaped links need root, ip and tc, and those with delay /dev/net/tun.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"os/signal"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

// session is what the scenarios of one invocation share.
type session struct {
	options
	engines  []engine
	dir      string // for homes and logs
	scenario string // the one under way
	run      int    // of that scenario, from 1
}

type options struct {
	chosen   []scenario
	alone    bool          // without CometBFT
	program  string        // Rowcast's, or "" to build it
	settings []string      // the environment's ROWCAST_ variables
	window   time.Duration // the least time to measure for
	runs     int           // or 0 for each scenario's own number
	logs     string        // where to keep the nodes' logs, if anywhere
	profile  string        // where to put a CPU profile of Rowcast's first node, if anywhere
	docs     string        // where to publish, if anywhere
}

const fullWindow, quickWindow = 20 * time.Second, 10 * time.Second

// switchCommand is the argument with which this program runs itself as the switch.
const switchCommand = "packet-switch"

func main() {
	log.SetFlags(log.Ltime)
	if len(os.Args) == 3 && os.Args[1] == switchCommand {
		if err := runSwitch(os.Args[2]); err != nil {
			log.Fatal("switch: ", err)
		}
		return
	}
	o, err := parseOptions(os.Args[1:], os.Environ())
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err = (&session{options: o}).measureAll(ctx)
	if stop(); err != nil {
		log.Fatal(err)
	}
}

func parseOptions(args, environment []string) (o options, err error) {
	flags := flag.NewFlagSet("bench", flag.ExitOnError)
	only := flags.String("only", "*", "the `scenarios` to run, with commas between; * matches any text")
	quick := flags.Bool("quick", false, fmt.Sprint("short for -alone -runs 1 -window ", quickWindow, "; -runs and -window beat it"))
	dry := flags.Bool("dry", false, "only print the figures, as also with any flag or ROWCAST_ variable that changes the method")
	flags.BoolVar(&o.alone, "alone", false, "run Rowcast only")
	flags.StringVar(&o.program, "rowcast", "", "run this `program`, and build none")
	flags.DurationVar(&o.window, "window", 0, fmt.Sprint("the least time to measure for (default ", fullWindow, ")"))
	flags.IntVar(&o.runs, "runs", 0, "take the median of so many runs (default 3 for wan-*, and else 1)")
	flags.StringVar(&o.logs, "logs", "", "keep the nodes' logs in this `folder`")
	flags.StringVar(&o.profile, "profile", "", "write a CPU profile of a Rowcast node to this `file`")
	flags.StringVar(&o.docs, "docs", "docs", "the `folder` of performance.md")
	_ = flags.Parse(args) // it exits
	switch {
	case flags.NArg() > 0:
		return o, fmt.Errorf("%q is no flag; -only picks scenarios", flags.Arg(0))
	case o.runs < 0 || o.window < 0:
		return o, errors.New("-runs and -window cannot be negative")
	case *quick:
		o.alone, o.runs, o.window = true, cmp.Or(o.runs, 1), cmp.Or(o.window, quickWindow)
	}
	o.settings = slices.DeleteFunc(slices.Clone(environment), func(v string) bool { return !strings.HasPrefix(v, "ROWCAST_") })
	if *dry || o.alone || o.program != "" || o.window != 0 || o.runs != 0 || len(o.settings) > 0 {
		o.docs = ""
	}
	o.window = cmp.Or(o.window, fullWindow)
	o.chosen, err = choose(strings.Split(*only, ","))
	return o, err
}

func choose(patterns []string) (chosen []scenario, err error) {
	var names []string
	unused := slices.Clone(patterns)
	for _, s := range scenarios() {
		matches := func(pattern string) bool {
			matched, _ := path.Match(pattern, s.name) // a malformed one matches nothing
			return matched
		}
		if slices.ContainsFunc(patterns, matches) {
			chosen = append(chosen, s)
		}
		names, unused = append(names, s.name), slices.DeleteFunc(unused, matches)
	}
	if len(unused) > 0 {
		return nil, fmt.Errorf("there is no scenario %q; choose from %s", unused[0], strings.Join(names, ", "))
	}
	return chosen, nil
}

func (s *session) measureAll(ctx context.Context) (err error) {
	if err := errors.Join(os.MkdirAll("bin", 0o755), os.MkdirAll(cmp.Or(s.logs, "."), 0o755)); err != nil {
		return err
	}
	if s.engines, err = s.buildEngines(ctx); err != nil {
		return err
	}
	if len(s.settings) > 0 {
		log.Print("the nodes get ", strings.Join(s.settings, " "))
	}
	// Not the system's temporary folder, which may be in memory, where a sync is free.
	if s.dir, err = os.MkdirTemp("bin", "bench-"); err != nil {
		return err
	}
	defer func() {
		if err == nil || ctx.Err() != nil {
			err = errors.Join(err, os.RemoveAll(s.dir))
		} else {
			err = fmt.Errorf("%w; the logs are in %s", err, cmp.Or(s.logs, s.dir))
		}
	}()
	for _, scenario := range s.chosen {
		if scenario.needsRoot && os.Geteuid() != 0 {
			log.Printf("%s: skipped, since its network namespaces need root", scenario.name)
			continue
		}
		if err := s.measure(ctx, scenario); err != nil {
			return fmt.Errorf("%s: %w", scenario.name, err)
		}
	}
	return nil
}

// measure has the engines take turns within each run, so that a slow spell of the machine meets them all.
func (s *session) measure(ctx context.Context, scenario scenario) error {
	var runs []measurement
	for i := range cmp.Or(s.runs, scenario.runs()) {
		s.scenario, s.run = scenario.name, i+1
		measured, err := scenario.measure(ctx, s)
		if err != nil {
			return err
		}
		runs = append(runs, measured)
	}
	fmt.Println(scenario.summary(runs))
	if s.docs == "" {
		return nil
	}
	return publish(s.docs, scenario.name, medians(runs))
}

func (o options) buildEngines(ctx context.Context) ([]engine, error) {
	bin, err := filepath.Abs("bin")
	if err != nil {
		return nil, err
	}
	own := rowcast{cmp.Or(o.program, filepath.Join(bin, "rowcast"))}
	if o.program == "" {
		_, err = output(ctx, "make", "build")
	}
	if err != nil || o.alone {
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
