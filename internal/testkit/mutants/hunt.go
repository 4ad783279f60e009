package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"time"
)

const simulator = "consensus/internal/sim"

// hunter tries mutants against the tests that could notice them.
type hunter struct {
	tool      goTool
	testsOf   map[string][]string
	baselines map[string]baseline // by package, made when first needed
}

// baseline is a run of a package's tests with no mutant.
type baseline struct {
	cost time.Duration
	err  error
}

// verdict is what became of a mutant. It survived unless the outcome is a failure.
type verdict struct {
	outcome
	pkg  string        // whose tests ran last
	took time.Duration // without the baselines
}

func newHunter(ctx context.Context, tool goTool) (*hunter, error) {
	testsOf, err := tool.testsOf(ctx)
	return &hunter{tool, testsOf, map[string]baseline{}}, err
}

// hunt runs the simulator, the package's own tests, and then all others that
// contain the package, cheapest first, until one fails.
func (h *hunter) hunt(ctx context.Context, m mutant) (v verdict, err error) {
	dir, err := os.MkdirTemp("", "rowcast-mutant-")
	if err != nil {
		return v, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	overlay, err := writeOverlay(dir, h.tool.root, m)
	if err != nil {
		return v, err
	}
	own := path.Dir(m.file)
	if err := h.tool.compile(ctx, own, overlay); err != nil {
		return v, fmt.Errorf("it does not compile: %w", err)
	}
	for _, stage := range h.stages(own) {
		if err := h.sortByCost(ctx, stage); err != nil {
			return v, err
		}
		for _, v.pkg = range stage {
			began := time.Now()
			v.outcome, err = h.tool.test(ctx, v.pkg, "-count=1", "-overlay", overlay)
			if v.took += time.Since(began); err != nil || v.failed {
				return v, err
			}
		}
	}
	return v, nil
}

func (h *hunter) stages(own string) (stages [3][]string) {
	for _, pkg := range slices.Compact(slices.Sorted(slices.Values(h.testsOf[own]))) {
		switch pkg {
		case simulator:
			stages[0] = append(stages[0], pkg)
		case own:
			stages[1] = append(stages[1], pkg)
		default:
			stages[2] = append(stages[2], pkg)
		}
	}
	return stages
}

// sortByCost fails unless all the packages pass with no mutant, since their
// failing with one would prove nothing.
func (h *hunter) sortByCost(ctx context.Context, pkgs []string) error {
	for _, pkg := range pkgs {
		b, known := h.baselines[pkg]
		if !known {
			o, err := h.tool.test(ctx, pkg)
			if err == nil && o.failed {
				err = fmt.Errorf("%s fails with no mutant: %s", pkg, o.culprit())
			}
			b = baseline{o.cost, err}
			h.baselines[pkg] = b
		}
		if b.err != nil {
			return b.err
		}
	}
	slices.SortStableFunc(pkgs, func(a, b string) int { return cmp.Compare(h.baselines[a].cost, h.baselines[b].cost) })
	return nil
}

// writeOverlay returns the file for the go command's -overlay.
func writeOverlay(dir, root string, m mutant) (string, error) {
	text, err := m.apply(root)
	if err != nil {
		return "", err
	}
	broken, overlay := filepath.Join(dir, path.Base(m.file)), filepath.Join(dir, "overlay.json")
	// The go command resolves the relative path, so a link in the root's cannot make it miss.
	mapping, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{m.file: broken}})
	if err != nil {
		return "", err
	}
	return overlay, errors.Join(os.WriteFile(broken, []byte(text), 0o600), os.WriteFile(overlay, mapping, 0o600))
}
