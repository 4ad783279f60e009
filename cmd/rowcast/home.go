package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/home/settings"
	"github.com/rowcast/rowcast/node"
)

const (
	defaultHome = "~/.rowcast"
	// settingAnnotation marks a flag with the key of config.toml that it sets.
	settingAnnotation = "setting"
)

func addHomeFlag(cmd *cobra.Command) {
	cmd.Flags().String("home", defaultHome, "the node's `directory`")
}

func homeDir(cmd *cobra.Command) (string, error) {
	return expandPath("--home", cmd.Flag("home").Value.String())
}

// locateHome is for the commands that need the home's files, but no setting.
func locateHome(cmd *cobra.Command) (home.Dir, error) {
	path, err := homeDir(cmd)
	if err != nil {
		return home.Dir{}, err
	}
	return settings.Locate(path)
}

// expandPath expands "~", which shells leave alone in --flag=~/path.
func expandPath(flag, path string) (string, error) {
	if path != "~" && !strings.HasPrefix(path, "~/") {
		return path, nil
	}
	user, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("cannot find %s (%w); give %s a full path", path, err, flag)
	}
	return filepath.Join(user, path[1:]), nil
}

// addSettingFlag adds a flag that overrides a key of config.toml.
func addSettingFlag(cmd *cobra.Command, name, key, usage string) {
	cmd.Flags().String(name, "", usage)
	cmd.Flag(name).Annotations = map[string][]string{settingAnnotation: {key}}
}

// addListFlag is addSettingFlag for a list.
func addListFlag(cmd *cobra.Command, name, key, usage string) {
	cmd.Flags().StringArray(name, nil, usage+"; may be repeated")
	cmd.Flag(name).Annotations = map[string][]string{settingAnnotation: {key}}
}

// applyFlags sets in cfg the keys whose flags were given.
func applyFlags(cmd *cobra.Command, cfg *node.Config) error {
	var errs []error
	cmd.Flags().Visit(func(f *pflag.Flag) {
		text := f.Value.String()
		if list, ok := f.Value.(pflag.SliceValue); ok {
			text = strings.Join(list.GetSlice(), ",")
		}
		for _, key := range f.Annotations[settingAnnotation] {
			if err := cfg.Set(key, text); err != nil {
				errs = append(errs, fmt.Errorf("--%s: %w", f.Name, err))
			}
		}
	})
	return errors.Join(errs...)
}

// loadConfig lays the variables over the home's file, and the flags over those.
func loadConfig(cmd *cobra.Command) (node.Config, error) { return loadConfigWith(cmd, node.LoadConfig) }

func loadConfigWith(cmd *cobra.Command, load func(dir string) (node.Config, error)) (node.Config, error) {
	dir, err := homeDir(cmd)
	if err != nil {
		return node.Config{}, err
	}
	cfg, err := load(dir)
	if err != nil {
		return node.Config{}, err
	}
	if err := cfg.ApplyEnv(os.Getenv); err != nil {
		return node.Config{}, err
	}
	if err := applyFlags(cmd, &cfg); err != nil {
		return node.Config{}, err
	}
	return cfg, nil
}
