package main

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/home"
)

func newKeyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "key",
		Short: "Print the validator's public key, to give to whoever writes the genesis",
		Long: `Print the public key of the home's validator, in base64. If the home has no key,
make one first. A later "rowcast init --genesis" keeps it.`,
		Example: "  rowcast key",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			dir, err := locateHome(cmd)
			if err != nil {
				return err
			}
			if dir.String() == "" {
				return dir.Check()
			}
			public, err := ensurePubKey(dir)
			if err != nil {
				return err
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), base64.StdEncoding.EncodeToString(public[:]))
			return err
		},
	}
	addHomeFlag(cmd)
	return cmd
}

func ensurePubKey(dir home.Dir) (chain.PubKey, error) {
	switch {
	case dir.HasRemoteKey():
		key, _, err := dir.ValidatorPubKey()
		return key, err
	case awaitsSigner(dir):
		return chain.PubKey{}, errors.New("the key is in a remote signer, which tells it when it first connects; start the node and the signer")
	case dir.HasRun() && !home.Exists(dir.ValidatorKey()):
		return chain.PubKey{}, fmt.Errorf("%s is missing from a home that has run; restore it, or make a new one with `rowcast init`", dir.ValidatorKey())
	}
	key, err := dir.EnsureValidatorKey()
	return key.PubKey(), err
}

func newGenesisCommand() *cobra.Command {
	var chainID, start, output string
	var attacks bool
	cmd := &cobra.Command{
		Use:   "genesis NAME:KEY[:POWER]...",
		Short: "Write the genesis of a new chain, from its validators' public keys",
		Long: `Write a genesis with the given validators. Each KEY is what "rowcast key" prints
for its operator, and POWER is 10 unless given. Every operator then runs
"rowcast init --genesis" with the file, and compares the hash that it prints.`,
		Example: `  rowcast genesis --chain-id demo "a:$(rowcast key --home a)" "b:$(rowcast key --home b):20"
  rowcast genesis --time 2030-01-01T12:00:00Z --output demo.json a:KEY b:KEY c:KEY d:KEY`,
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if len(args) == 0 {
				return errors.New("name at least one validator, as NAME:KEY or NAME:KEY:POWER")
			}
			genesis := home.NewGenesis()
			if !attacks { // others' validators may run a release that cannot read it
				genesis.Params.EvidenceMaxAge = genesis.Params.EvidenceMaxAge.Truncate(time.Second)
			}
			for _, arg := range args {
				validator, err := parseValidator(arg)
				if err != nil {
					return err
				}
				genesis.Validators = append(genesis.Validators, validator)
			}
			if cmd.Flags().Changed("chain-id") {
				genesis.ChainID = chainID
			}
			if start != "" {
				if genesis.Time, err = time.Parse(time.RFC3339, start); err != nil {
					return fmt.Errorf("--time is %q, want a time such as 2030-01-01T12:00:00Z", start)
				}
			}
			if output, err = expandPath("--output", output); err != nil {
				return err
			}
			if home.Exists(output) {
				return fmt.Errorf("%s already exists and is never overwritten; give another --output", output)
			}
			if err := home.WriteGenesis(output, genesis); err != nil {
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s for chain %s (genesis hash %s).\n", output, plain(genesis.ChainID), genesis.Hash())
			return err
		},
	}
	cmd.Flags().StringVar(&chainID, "chain-id", "", "the chain's `ID` (default: a random one)")
	cmd.Flags().StringVar(&start, "time", "", "the `time` at which the chain begins (default: now)")
	cmd.Flags().BoolVar(&attacks, "attack-evidence", false, "accept evidence of attacks on light clients; every node needs a release that has this flag")
	cmd.Flags().StringVarP(&output, "output", "o", "genesis.json", "the `file` to write")
	return cmd
}

func parseValidator(arg string) (v chain.GenesisValidator, err error) {
	fields := strings.Split(strings.TrimSpace(arg), ":")
	if len(fields) < 2 || len(fields) > 3 {
		return v, errors.New("each validator must be NAME:KEY or NAME:KEY:POWER")
	}
	key, err := hex.DecodeString(fields[1])
	if err != nil {
		key, err = base64.StdEncoding.DecodeString(fields[1])
	}
	if err != nil || len(key) != len(v.PubKey) { // not quoted, in case it is a private one
		return v, fmt.Errorf("the key of %q is not an Ed25519 public key in base64 or hex, as `rowcast key` prints", fields[0])
	}
	v = chain.GenesisValidator{Name: fields[0], PubKey: chain.PubKey(key), Power: home.DefaultPower}
	if len(fields) == 3 {
		if v.Power, err = strconv.ParseInt(fields[2], 10, 64); err != nil || v.Power < 1 {
			return v, fmt.Errorf("the power of %q is %q, want a whole number above 0", v.Name, fields[2])
		}
	}
	return v, nil
}
