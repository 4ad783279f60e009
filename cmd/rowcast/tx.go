package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/api/client"
)

const rejected = "the application rejected the transaction"

func newTxCommand() *cobra.Command {
	var r remote
	var noWait bool
	cmd := &cobra.Command{
		Use:   "tx TRANSACTION",
		Short: "Send a transaction and wait until it is committed",
		Long: `Send a transaction to a node, and wait until a block has executed it. For the
kvstore a transaction is key=value. "-" sends the standard input, byte for byte.`,
		Example: `  rowcast tx name=satoshi
  rowcast tx --hex 6b3d76 --rpc 127.0.0.1:26667
  (printf photo=; cat photo.jpg) | rowcast tx -`,
		Args: oneArgument,
		RunE: func(cmd *cobra.Command, args []string) error {
			text, err := argumentOrInput(cmd, args[0])
			if err != nil {
				return err
			}
			tx, err := r.decode(text)
			if err != nil {
				return err
			}
			send := commitTx
			if noWait {
				send = submitTx
			}
			return r.call(cmd.Context(), func(ctx context.Context, rpc *client.Client) error {
				return send(ctx, rpc, tx, cmd.OutOrStdout())
			})
		},
	}
	r.addFlags(cmd, "the transaction is in hex")
	cmd.Flags().BoolVar(&noWait, "no-wait", false, "return as soon as the mempool has accepted it")
	return cmd
}

func argumentOrInput(cmd *cobra.Command, arg string) (string, error) {
	if arg != "-" {
		return arg, nil
	}
	b, err := io.ReadAll(io.LimitReader(cmd.InOrStdin(), chain.MaxBlockBytes+1))
	if len(b) > chain.MaxBlockBytes {
		return "", fmt.Errorf("the standard input is larger than any block, which has at most %d bytes", chain.MaxBlockBytes)
	}
	return string(b), err
}

func submitTx(ctx context.Context, rpc *client.Client, tx []byte, out io.Writer) error {
	result, err := rpc.BroadcastTxSync(ctx, tx)
	if err != nil {
		return err
	}
	if result.Code != 0 {
		return refusal(rejected, result.Code, result.Log)
	}
	_, err = fmt.Fprintf(out, "accepted, hash %s\n", result.Hash)
	return err
}

func commitTx(ctx context.Context, rpc *client.Client, tx []byte, out io.Writer) error {
	result, err := rpc.BroadcastTxCommit(ctx, tx)
	switch {
	case err != nil:
		return err
	case result.CheckTx.Code != 0:
		return refusal(rejected, result.CheckTx.Code, result.CheckTx.Log)
	case result.TxResult.Code != 0:
		return refusal(fmt.Sprintf("the transaction failed at height %d", result.Height), result.TxResult.Code, result.TxResult.Log)
	}
	_, err = fmt.Fprintf(out, "committed at height %d, hash %s\n", result.Height, result.Hash)
	return err
}
