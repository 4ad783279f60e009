package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"
	"time"

	"golang.org/x/term"

	"github.com/rowcast/rowcast/node"
	"github.com/rowcast/rowcast/testnet"
)

const (
	redrawInterval = 250 * time.Millisecond
	printInterval  = 2 * time.Second
)

// view shows a local network: as a table that is redrawn on a terminal, and as
// periodic lines anywhere else.
type view struct {
	out      io.Writer
	terminal *os.File // nil unless out is one
	nodes    []*node.Node
	load     *testnet.Load // nil without load
	start    time.Time
	drawn    int // lines of the table now on the terminal
}

func newView(out io.Writer, nodes []*node.Node) *view {
	return &view{out: out, terminal: asTerminal(out), nodes: nodes, start: time.Now()}
}

// asTerminal returns nil unless out is a terminal that can be drawn on.
func asTerminal(out io.Writer) *os.File {
	if f, ok := out.(*os.File); ok && term.IsTerminal(int(f.Fd())) && os.Getenv("TERM") != "dumb" {
		return f
	}
	return nil
}

func (v *view) introduce(dir string) error {
	var b strings.Builder
	fmt.Fprintf(&b, "Running chain %s. Homes and logs: %s\n\n", plain(v.nodes[0].Status().ChainID), dir)
	for i, n := range v.nodes {
		if n.RPCAddr() != "" {
			fmt.Fprintf(&b, "  node%d  RPC http://%s\n", i, n.RPCAddr())
		}
	}
	flag := ""
	if addr := v.nodes[0].RPCAddr(); addr != node.DefaultConfig("").RPC.Listen {
		flag = " --rpc " + addr
	}
	fmt.Fprintf(&b, "\nTry, in another terminal:\n\n  rowcast tx name=satoshi%s\n  rowcast query name%[1]s\n\n", flag)
	b.WriteString("The ratios are bytes received per block byte: as block data, and in all, with\n" +
		"votes and pending transactions. A proposer receives none of its own block.\n" +
		"Ctrl-C stops the network.\n\n")
	_, err := io.WriteString(v.out, b.String())
	return err
}

// run shows the network until ctx ends, and once more then.
func (v *view) run(ctx context.Context) error {
	interval, frame := printInterval, v.lines
	if v.terminal != nil {
		interval, frame = redrawInterval, v.redraw
	}
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-ticker.C:
		}
		if _, err := io.WriteString(v.out, frame()); err != nil {
			return err
		}
	}
	return nil
}

func (v *view) lines() string {
	var b strings.Builder
	elapsed := time.Since(v.start).Seconds()
	for i, n := range v.nodes {
		s := n.Status()
		fmt.Fprintf(&b, "%.1fs node%d height=%d round=%d peers=%d txs=%d pending=%d block_data=%s in_all=%s\n", elapsed, i,
			s.Height, s.Round, s.Peers, s.Txs, s.PendingTxs, ratio(s.BlockBytesReceived, s.BlockBytes), ratio(s.BytesReceived, s.BlockBytes))
	}
	if v.load != nil {
		accepted, refused := v.load.Counts()
		fmt.Fprintf(&b, "%.1fs load accepted=%d refused=%d\n", elapsed, accepted, refused)
	}
	return b.String()
}

func (v *view) table() []string {
	var b strings.Builder
	w := tabwriter.NewWriter(&b, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprint(w, "NODE\tHEIGHT\tROUND\tPEERS\tTXS\tPENDING\tBLOCK DATA\tIN ALL\t\n")
	for i, n := range v.nodes {
		s := n.Status()
		fmt.Fprintf(w, "node%d\t%d\t%d\t%d\t%d\t%d\t%s\t%s\t\n", i,
			s.Height, s.Round, s.Peers, s.Txs, s.PendingTxs, ratio(s.BlockBytesReceived, s.BlockBytes), ratio(s.BytesReceived, s.BlockBytes))
	}
	w.Flush()
	if v.load != nil {
		accepted, refused := v.load.Counts()
		fmt.Fprintf(&b, "\n  load: %d accepted (%.0f a second), %d refused\n", accepted, float64(accepted)/time.Since(v.start).Seconds(), refused)
	}
	return strings.Split(strings.TrimSuffix(b.String(), "\n"), "\n")
}

// redraw replaces the last table with a new one. The cursor can go back only
// over lines that have neither wrapped nor scrolled away, so it is cut to fit.
func (v *view) redraw() string {
	lines := v.table()
	if width, height, err := term.GetSize(int(v.terminal.Fd())); err == nil && width > 1 && height > 1 {
		lines = lines[:min(len(lines), height-1)]
		for i, line := range lines {
			lines[i] = line[:min(len(line), width-1)]
		}
	}
	const lineUp, clearBelow = "\x1b[A", "\x1b[J"
	frame := "\r" + strings.Repeat(lineUp, v.drawn) + clearBelow + strings.Join(lines, "\n") + "\n"
	v.drawn = len(lines)
	return frame
}

func ratio(received, blockBytes int64) string {
	if blockBytes == 0 {
		return "-"
	}
	return fmt.Sprintf("%.2fx", float64(received)/float64(blockBytes))
}
