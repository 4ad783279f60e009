package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"text/tabwriter"
)

const tableBegins, tableEnds = "<!-- make bench writes from here -->\n", "<!-- to here -->\n"

func labels() []string { return []string{ownLabel, classicLabel, libp2pLabel} }

// publish puts one scenario's figures among the saved ones, and rewrites the table and the chart.
func publish(docs, name string, m measurement) error {
	file, page := filepath.Join(docs, "performance.json"), filepath.Join(docs, "performance.md")
	all := map[string]measurement{}
	saved, err := os.ReadFile(file)
	if err == nil {
		err = json.Unmarshal(saved, &all)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("read %s: %w", file, err)
	}
	all[name] = m
	if saved, err = json.MarshalIndent(all, "", " "); err != nil {
		return err
	}
	text, err := os.ReadFile(page)
	if err != nil {
		return err
	}
	before, rest, begins := strings.Cut(string(text), tableBegins)
	_, after, ends := strings.Cut(rest, tableEnds)
	if !begins || !ends {
		return fmt.Errorf("%s lacks the comments that mark its table", page)
	}
	table := "| Work | " + strings.Join(labels(), " | ") + " | Times better | Target |\n|---|--:|--:|--:|--:|---|\n"
	for _, s := range scenarios() {
		if all[s.name] != nil {
			table += s.table(all[s.name])
		}
	}
	return errors.Join(os.WriteFile(file, append(saved, '\n'), 0o644),
		os.WriteFile(page, []byte(before+tableBegins+table+tableEnds+after), 0o644),
		os.WriteFile(filepath.Join(docs, "performance.svg"), []byte(chart(all)), 0o644))
}

func (s scenario) table(m measurement) string {
	text := fmt.Sprintf("| **%s** (`%s`) | | | | | |\n", s.title, s.name)
	for _, r := range s.rows {
		cells := []string{r.figure}
		for _, label := range labels() {
			cells = append(cells, m[label].cell(r.figure))
		}
		ratio, target := r.judge(m)
		text += "| " + strings.Join(append(cells, ratio, target), " | ") + " |\n"
	}
	return text
}

// summary is for a terminal. It leaves out the engines that did not run, and shows each of Rowcast's runs.
func (s scenario) summary(runs []measurement) string {
	m := medians(runs)
	var text strings.Builder
	fmt.Fprintf(&text, "%s: %s\n", s.name, s.title)
	columns := tabwriter.NewWriter(&text, 0, 0, 3, ' ', 0)
	line := func(figure string, of func(label string) string, ratio, target, each string) {
		cells := []string{"  " + figure}
		for _, label := range labels() {
			if m[label] != nil {
				cells = append(cells, of(label))
			}
		}
		if len(m) > 1 {
			cells = append(cells, ratio)
		}
		if cells = append(cells, target); len(runs) > 1 {
			cells = append(cells, each)
		}
		fmt.Fprintln(columns, strings.Join(cells, "\t"))
	}
	line("", func(label string) string { return label }, "Times better", "Target", "Rowcast's runs")
	for _, r := range s.rows {
		var each []string
		for _, run := range runs {
			each = append(each, run[ownLabel].cell(r.figure))
		}
		ratio, target := r.judge(m)
		line(r.figure, func(label string) string { return m[label].cell(r.figure) }, ratio, strings.ReplaceAll(target, "*", ""), strings.Join(each, "  "))
	}
	_ = columns.Flush() // a Builder never fails
	return text.String()
}

func (f figures) cell(figure string) string {
	if value, ok := f[figure]; ok {
		return number(value)
	}
	return ""
}

// judge compares Rowcast with whichever CometBFT did better, and with the targets.
func (r row) judge(m measurement) (ratio, target string) {
	own, measured := m[ownLabel][r.figure]
	times := math.Inf(1)
	for _, label := range labels()[1:] {
		if other, ok := m[label][r.figure]; ok && r.isCost {
			times = min(times, other/own)
		} else if ok {
			times = min(times, own/other)
		}
	}
	compared := !math.IsInf(times, 1)
	if compared && r.figure != blockMiB && r.figure != failedCommits {
		ratio = number(times)
	}
	verdict := map[bool]string{true: "met", false: "**missed**"}
	var targets []string
	if r.outside > 0 && r.isCost {
		targets = append(targets, fmt.Sprintf("≤ %g: %s", r.outside, verdict[measured && own <= r.outside]))
	} else if r.outside > 0 {
		targets = append(targets, fmt.Sprintf("≥ %g: %s", r.outside, verdict[own >= r.outside]))
	}
	if r.ratio > 0 && compared {
		targets = append(targets, fmt.Sprintf("%g×: %s", r.ratio, verdict[times >= r.ratio]))
	}
	return ratio, strings.Join(targets, "; ")
}

// number has three significant digits.
func number(v float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'e', 2, 64), 64) // it was just formatted
	if rounded >= 1000 {
		return fmt.Sprintf("%d,%03d", int(rounded)/1000, int(rounded)%1000)
	}
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

// chart draws the first figure of each scenario that every engine ran.
func chart(all map[string]measurement) string {
	const left, longest, pitch = 130, 500, 17
	var body strings.Builder
	y := 8
	for _, s := range scenarios() {
		m, r := all[s.name], s.rows[0]
		if len(m) < len(labels()) {
			continue
		}
		better := map[bool]string{true: "less", false: "more"}[r.isCost]
		fmt.Fprintf(&body, `<text x="8" y="%d" font-weight="bold">%s</text><text x="8" y="%d" fill="#555">%s; %s is better</text>`+"\n",
			y+14, s.title, y+29, r.figure, better)
		y += 36
		most := max(m[ownLabel][r.figure], m[classicLabel][r.figure], m[libp2pLabel][r.figure])
		for i, label := range labels() {
			width := longest * m[label][r.figure] / most
			fmt.Fprintf(&body, `<text x="8" y="%d">%s</text><rect x="%d" y="%d" width="%.0f" height="13" fill="%s"/><text x="%.0f" y="%[1]d">%[8]s</text>`+"\n",
				y+11, label, left, y, width, []string{"#0b7285", "#868e96", "#adb5bd"}[i], left+width+6, number(m[label][r.figure]))
			y += pitch
		}
		y += 8
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="700" height="%d" font-family="sans-serif" font-size="12">
<rect width="100%%" height="100%%" fill="white"/>
%s</svg>
`, y, &body)
}
