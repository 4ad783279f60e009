package main

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/rowcast/rowcast/internal/api/client"
	"github.com/rowcast/rowcast/node"
)

// remote holds the flags of the commands that call a node's RPC.
type remote struct {
	addr    string
	timeout time.Duration
	hex     bool
}

func (r *remote) addFlags(cmd *cobra.Command, hexUsage string) {
	r.addAddressFlags(cmd)
	cmd.Flags().BoolVar(&r.hex, "hex", false, hexUsage)
}

func (r *remote) addAddressFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&r.addr, "rpc", node.DefaultConfig("").RPC.Listen, "the `host:port` or URL of a node's RPC")
	cmd.Flags().DurationVar(&r.timeout, "timeout", time.Minute, "how long to wait for the node's answer")
}

func (r *remote) decode(arg string) ([]byte, error) {
	if !r.hex {
		return []byte(arg), nil
	}
	b, err := hex.DecodeString(strings.TrimPrefix(strings.ToLower(strings.TrimSpace(arg)), "0x"))
	if err != nil {
		return nil, fmt.Errorf("--hex wants pairs of hex digits: %w", err)
	}
	return b, nil
}

func (r *remote) call(ctx context.Context, do func(context.Context, *client.Client) error) error {
	rpc, err := client.New(r.addr)
	if err != nil {
		return err
	}
	defer rpc.Close()
	ctx, cancel := context.WithTimeout(ctx, r.timeout)
	defer cancel()
	err = do(ctx, rpc)
	if errors.Is(err, syscall.ECONNREFUSED) {
		return fmt.Errorf("%w; start one with `rowcast testnet` or `rowcast start`, or name one with --rpc; if it is starting, its log says what it waits for", err)
	}
	return err
}

// refusal reports an application's result code, with its explanation.
func refusal(what string, code uint32, log string) error {
	return fmt.Errorf("%s (code %d): %s", what, code, plain(log))
}
