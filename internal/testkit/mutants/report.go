package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"
)

// report prints each verdict as it comes, and judges them all at the end.
type report struct {
	out       io.Writer
	nameWidth int

	survivors      []mutant
	caught, errors int
	// Of the mutants that are the simulator's to catch: all, and those that it did.
	core, simulated int
}

func newReport(out io.Writer, mutants []mutant, timeout time.Duration) *report {
	r := &report{out: out}
	for _, m := range mutants {
		r.nameWidth = max(r.nameWidth, len(m.name))
	}
	fmt.Fprintf(out, "Mutants to try: %d. Each package's tests run once with none, and count as hung after %v.\n", len(mutants), timeout)
	return r
}

// isCore reports whether the mutant is in consensus, the signer or blocksync.
// The simulator has no sockets, so those of a remote signer are not.
func (m mutant) isCore() bool {
	return !strings.HasPrefix(m.file, "internal/signer/privval/") && slices.ContainsFunc([]string{"consensus/", "internal/signer/", "blocksync/", "internal/catchup/"},
		func(folder string) bool { return strings.HasPrefix(m.file, folder) })
}

func (o outcome) culprit() string {
	name := cmp.Or(o.test, "(outside any test)")
	if o.hung {
		return name + " hung until the timeout"
	}
	return name
}

func (r *report) add(m mutant, v verdict, err error) {
	if m.isCore() {
		r.core++
	}
	var fate, detail string
	switch {
	case err != nil:
		r.errors++
		fate, detail = "ERROR", strings.TrimSpace(err.Error())
	case !v.failed:
		r.survivors = append(r.survivors, m)
		fate, detail = "SURVIVED", m.file
	default:
		r.caught++
		fate, detail = "caught", v.pkg+" "+v.culprit()
		if m.isCore() && v.pkg == simulator {
			r.simulated++
		}
	}
	fmt.Fprintf(r.out, "%-8s  %-*s  %4.0f s  %s\n", fate, r.nameWidth, m.name, v.took.Seconds(), detail)
}

func (r *report) finish() error {
	fmt.Fprintf(r.out, "\n%d caught, %d survived, %d in error.\n", r.caught, len(r.survivors), r.errors)
	for _, m := range r.survivors {
		fmt.Fprintf(r.out, "Survivor %s: %s\n", m.name, m.rule)
	}
	if r.core == 0 {
		fmt.Fprintln(r.out, "None is in consensus, signer or blocksync.")
	} else {
		fmt.Fprintf(r.out, "The simulator alone caught %d of %d in consensus, signer and blocksync (%d%%).\n", r.simulated, r.core, 100*r.simulated/r.core)
	}
	var faults []error
	if r.errors > 0 {
		faults = append(faults, errors.New("not every mutant could be tried"))
	}
	if len(r.survivors) > 0 {
		faults = append(faults, errors.New("not every mutant is caught"))
	}
	if 3*r.simulated < 2*r.core {
		faults = append(faults, errors.New("the simulator's share is under two thirds"))
	}
	return errors.Join(faults...)
}
