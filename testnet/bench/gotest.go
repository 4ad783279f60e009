package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
)

// measureSquare runs rowset's benchmarks in alternation, and takes their medians.
func measureSquare(ctx context.Context, _ *session) (measurement, error) {
	const rounds = 7
	line := regexp.MustCompile(`(?m)^Benchmark(\w+)/k=128\S*\s+\d+\s+(\d+) ns/op`)
	samples := map[string][]float64{}
	for range rounds {
		out, err := output(ctx, "go", "test", "./rowset", "-run", "^$", "-bench", "^Benchmark(Reference|Extend|Rebuild)$/^k=128$")
		if err != nil {
			return nil, err
		}
		for _, match := range line.FindAllStringSubmatch(out, -1) {
			nanoseconds, _ := strconv.ParseFloat(match[2], 64) // they are digits
			samples[match[1]] = append(samples[match[1]], nanoseconds/1e6)
		}
	}
	f := figures{}
	for _, name := range []string{"Reference", "Extend", "Rebuild"} {
		if len(samples[name]) != rounds {
			return nil, fmt.Errorf("the benchmark %s gave %d results, want %d", name, len(samples[name]), rounds)
		}
		f[name+", ms"] = median(samples[name])
	}
	f["Reference ÷ Extend"], f["Reference ÷ Rebuild"] = f["Reference, ms"]/f["Extend, ms"], f["Reference, ms"]/f["Rebuild, ms"]
	return measurement{ownLabel: f}, nil
}

// simulated runs a test that writes its figures to the file that a flag names.
func simulated(pkg, test, flag string) measurer {
	return func(ctx context.Context, s *session) (measurement, error) {
		file, err := filepath.Abs(filepath.Join(s.dir, flag+".json"))
		if err != nil {
			return nil, err
		}
		if _, err := output(ctx, "go", "test", pkg, "-count=1", "-timeout=30m", "-run", "^"+test+"$", "-"+flag, file); err != nil {
			return nil, err
		}
		text, err := os.ReadFile(file)
		if err != nil {
			return nil, err
		}
		var f figures
		err = json.Unmarshal(text, &f)
		return measurement{ownLabel: f}, err
	}
}
