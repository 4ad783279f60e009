// Command mutants breaks the code in the small ways that list/*.txt describe,
// one at a time, and reports which tests notice. The source is never changed:
// each breakage reaches the compiler through an overlay. Run it from the
// module's root, as `make mutants` does.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"
)

const listDir = "internal/testkit/mutants/list"

func main() {
	only := flag.String("only", "", "the `names` of the mutants to try, with commas between; all if empty")
	timeout := flag.Duration("timeout", 10*time.Minute, "how long one package's tests may run before they count as hung")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Stdout, ".", *only, *timeout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "mutants:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer, root, only string, timeout time.Duration) error {
	root, err := filepath.Abs(root)
	if err != nil {
		return err
	}
	mutants, err := readList(filepath.Join(root, listDir))
	if err != nil {
		return err
	}
	if mutants, err = pick(mutants, only); err != nil {
		return err
	}
	h, err := newHunter(ctx, goTool{root, timeout})
	if err != nil {
		return err
	}
	r := newReport(out, mutants, timeout)
	for _, m := range mutants {
		v, err := h.hunt(ctx, m)
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		r.add(m, v, err)
	}
	return r.finish()
}
