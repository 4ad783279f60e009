package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/rowcast/rowcast/internal/home/audit"
)

// progressLineInterval paces the progress in a file or a pipe, where lines stay.
const progressLineInterval = 10 * time.Second

func newVerifyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Check the data of a stopped node",
		Long: `Check a stopped node's store, consensus log and sign state, and change nothing.

For each block that is not pruned it checks the chain of hashes, every signature
of its commits, its rows against their roots, and its results against the next
block and the stored state. It does not run the application. It warns of whatever
would keep the validator from signing.

If anything is wrong it exits with status 1, the first bad height and what to do.`,
		Example: `  rowcast verify
  rowcast verify --home ./net/node1`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			dir, err := locateHome(cmd)
			if err != nil {
				return err
			}
			screen := &footer{out: cmd.ErrOrStderr()}
			report, err := audit.Home(untilSignal(cmd.Context()), dir, audit.Options{Progress: verifyProgress(screen)})
			screen.show("")
			if err != nil {
				return err
			}
			if _, err := fmt.Fprint(cmd.OutOrStdout(), describeAudit(report)); err != nil {
				return err
			}
			return report.Err()
		},
	}
	addHomeFlag(cmd)
	return cmd
}

func verifyProgress(screen *footer) func(height, base, last int64) {
	show, interval := screen.show, redrawInterval
	if asTerminal(screen.out) == nil {
		show, interval = func(line string) { fmt.Fprintln(screen, line) }, progressLineInterval
	}
	shown := time.Now()
	return func(height, base, last int64) {
		if time.Since(shown) >= interval {
			show(fmt.Sprintf("Verifying %3d%%  %d/%d", 100*(height-base+1)/(last-base+1), height, last))
			shown = time.Now()
		}
	}
}

func describeAudit(r audit.Report) string {
	store, signState := "no blocks", "none, since the home has no validator key"
	if r.Height > 0 {
		store = fmt.Sprintf("blocks %d to %d, %d transactions, executed up to height %d", r.Base, r.Height, r.Txs, r.Executed)
	}
	switch {
	case r.SignedHeight > 0:
		signState = fmt.Sprintf("last signed at height %d", r.SignedHeight)
	case r.Validator:
		signState = "nothing signed"
	}
	var text strings.Builder
	part := func(name, found string, fault error) {
		if found = "ok: " + found; fault != nil {
			found = "BAD"
		}
		fmt.Fprintf(&text, "%-15s%s\n", name, found)
	}
	part("store", store, r.Store)
	part("consensus log", fmt.Sprintf("%d logged for the next height", r.LogRecords), r.Log)
	part("sign state", signState, r.SignState)
	for _, warning := range r.Warnings {
		fmt.Fprintln(&text, "warning:", warning)
	}
	return text.String()
}
