package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"

	"github.com/rowcast/rowcast/blocksync"
)

const (
	eraseLine      = "\r\x1b[K"
	defaultColumns = 80
	minBarCells    = 10
	maxBarCells    = 40
)

// footer keeps one line below whatever whole lines are written through it.
type footer struct {
	out  io.Writer
	mu   sync.Mutex // keeps a log line and a redraw from interleaving
	line string     // on the screen, with the cursor at its end; empty for none
}

func (f *footer) Write(lines []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.line == "" {
		return f.out.Write(lines)
	}
	if _, err := io.WriteString(f.out, eraseLine+string(lines)+f.line); err != nil {
		return 0, err
	}
	return len(lines), nil
}

// show replaces the line. An empty one removes it.
func (f *footer) show(line string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if line != f.line {
		f.line = line
		_, _ = io.WriteString(f.out, eraseLine+line) // a lost terminal is no reason to stop a node
	}
}

// follow keeps showing the latest line until stop, which removes it.
func (f *footer) follow(line func() string) (stop func()) {
	stopped := make(chan struct{})
	var drawing sync.WaitGroup
	drawing.Go(func() {
		ticker := time.NewTicker(redrawInterval)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				f.show(line())
			case <-stopped:
				f.show("")
				return
			}
		}
	})
	return func() {
		close(stopped)
		drawing.Wait()
	}
}

func columns(terminal *os.File) int {
	if width, _, err := term.GetSize(int(terminal.Fd())); err == nil && width > 0 {
		return width
	}
	return defaultColumns
}

// progressBar is empty unless a sync is under way. It leaves the last column
// free, since a line that has wrapped cannot be erased.
func progressBar(p blocksync.Progress, width int) string {
	if !p.Active {
		return ""
	}
	target := max(p.Target, p.Height)
	done := float64(max(p.Height-p.Start, 0)) / float64(max(target-p.Start, 1))
	text := fmt.Sprintf("%3d%%  %d/%d", int(100*done), p.Height, target)
	if p.BlocksPerSecond > 0 {
		decimals := 0
		if p.BlocksPerSecond < 10 {
			decimals = 1
		}
		text += fmt.Sprintf("  %.*f blocks/s  %v left", decimals, p.BlocksPerSecond, max(p.Left(), 0))
	}
	const frame = "Syncing [] "
	if cells := min(width-1-len(frame)-len(text), maxBarCells); cells >= minBarCells {
		full := int(done * float64(cells))
		return fmt.Sprintf("Syncing [%-*s] %s", cells, strings.Repeat("=", full), text)
	}
	return text[:min(len(text), width-1)]
}
