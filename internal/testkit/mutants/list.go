package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// mutant is one breakage. docs/testing.md shows how it is written.
type mutant struct {
	name, rule string
	file       string   // from the module's root, with slashes
	old, new   []string // lines; the first and the last may be parts of lines
}

// readList reads every file of the list, in the order of their names.
func readList(dir string) (all []mutant, err error) {
	files, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	for _, file := range files {
		text, err := os.ReadFile(filepath.Join(dir, file.Name()))
		if err != nil {
			return nil, err
		}
		mutants, err := parse(string(text))
		if err != nil {
			return nil, fmt.Errorf("%s: %w", file.Name(), err)
		}
		for _, m := range mutants {
			if slices.ContainsFunc(all, named(m.name)) {
				return nil, fmt.Errorf("%s: a second mutant is named %s", file.Name(), m.name)
			}
			all = append(all, m)
		}
	}
	if len(all) == 0 {
		return nil, fmt.Errorf("%s lists no mutant", dir)
	}
	return all, nil
}

func named(name string) func(mutant) bool {
	return func(m mutant) bool { return m.name == name }
}

func parse(text string) (mutants []mutant, err error) {
	for i, line := range strings.Split(text, "\n") {
		key, value, _ := strings.Cut(line, " ")
		if strings.TrimSpace(line) == "" || key == "#" {
			continue
		}
		if key == "mutant" {
			mutants = append(mutants, mutant{name: value})
			continue
		}
		if len(mutants) == 0 {
			return nil, fmt.Errorf("line %d comes before any mutant", i+1)
		}
		switch m := &mutants[len(mutants)-1]; {
		case key == "rule" && m.rule == "":
			m.rule = value
		case key == "file" && m.file == "":
			m.file = value
		case key == "-":
			m.old = append(m.old, value)
		case key == "+":
			m.new = append(m.new, value)
		default:
			return nil, fmt.Errorf("line %d: unexpected %q", i+1, line)
		}
	}
	for _, m := range mutants {
		if err := m.validate(); err != nil {
			return nil, fmt.Errorf("mutant %q: %w", m.name, err)
		}
	}
	return mutants, nil
}

func (m mutant) validate() error {
	switch {
	case m.name == "" || strings.ContainsAny(m.name, ", \t"):
		return errors.New("its name must be one word, with no comma")
	case m.rule == "":
		return errors.New("it names no rule")
	case !filepath.IsLocal(m.file) || !strings.HasSuffix(m.file, ".go") || strings.HasSuffix(m.file, "_test.go"):
		return fmt.Errorf("%q is no Go file of the product", m.file)
	case len(m.old) == 0 || slices.Equal(m.old, m.new):
		return errors.New("it changes nothing")
	}
	return nil
}

// pick takes names with commas between, or none for all.
func pick(all []mutant, names string) (picked []mutant, err error) {
	if names == "" {
		return all, nil
	}
	for name := range strings.SplitSeq(names, ",") {
		i := slices.IndexFunc(all, named(name))
		if i < 0 {
			return nil, fmt.Errorf("no mutant is named %q", name)
		}
		if !slices.ContainsFunc(picked, named(name)) {
			picked = append(picked, all[i])
		}
	}
	return picked, nil
}

// apply returns the broken text of the mutant's file.
func (m mutant) apply(root string) (string, error) {
	raw, err := os.ReadFile(filepath.Join(root, m.file))
	if err != nil {
		return "", err
	}
	text, old := string(raw), strings.Join(m.old, "\n")
	switch first := strings.Index(text, old); {
	case first < 0:
		return "", fmt.Errorf("its old text is not in %s", m.file)
	case first != strings.LastIndex(text, old):
		return "", fmt.Errorf("its old text is in %s more than once", m.file)
	}
	return strings.Replace(text, old, strings.Join(m.new, "\n"), 1), nil
}
