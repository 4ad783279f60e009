package main

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"os"
	"sort"

	"github.com/spf13/cobra"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/api/client"
	"github.com/rowcast/rowcast/internal/api/rpc"
	"github.com/rowcast/rowcast/internal/mempool"
	"github.com/rowcast/rowcast/rowset"
)

// callBytes is room for the JSON-RPC call around a transaction.
const callBytes = 128

func newBlobPutCommand() *cobra.Command {
	var r remote
	var namespace, inner string
	cmd := &cobra.Command{
		Use:   "put FILE --namespace N",
		Short: "Put a file in a block, and print the height",
		Long: `Send a file as a blob, and wait until a block has it. "-" is the standard input.
The file must fit one transaction: a little under 2 MiB by default.`,
		Example: `  rowcast blob put photo.jpg --namespace photos
  tar cz docs | rowcast blob put - --namespace 0xC0FFEE`,
		Args: oneArgument,
		RunE: func(cmd *cobra.Command, args []string) error {
			ns, err := parseNamespace(namespace)
			if err != nil {
				return err
			}
			tx := rowset.BlobTx{Blobs: []rowset.Blob{{Namespace: ns}}}
			if tx.Tx, err = r.decode(inner); err != nil {
				return err
			}
			if tx.Blobs[0].Data, err = readBlob(cmd, args[0]); err != nil {
				return err
			}
			return r.call(cmd.Context(), func(ctx context.Context, rpc *client.Client) error {
				return putBlob(ctx, rpc, tx, cmd.OutOrStdout())
			})
		},
	}
	r.addFlags(cmd, "--tx is in hex")
	cmd.Flags().StringVar(&namespace, "namespace", "", namespaceUsage)
	cmd.Flags().StringVar(&inner, "tx", "", "a `transaction` to go with the blob, for an application that wants one")
	return cmd
}

// readBlob stops just past the size of the largest block.
func readBlob(cmd *cobra.Command, path string) ([]byte, error) {
	in := cmd.InOrStdin()
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		in = file
	}
	data, err := io.ReadAll(io.LimitReader(in, chain.MaxBlockBytes+1))
	if err == nil && len(data) == 0 {
		err = errors.New("the file is empty, and a blob has at least one byte")
	}
	return data, err
}

func putBlob(ctx context.Context, rpc *client.Client, blobTx rowset.BlobTx, out io.Writer) error {
	limits, err := rpc.TxLimits(ctx)
	if err != nil {
		return err
	}
	if !limits.Blobs {
		return errors.New(`this chain has no blobs: its genesis lacks "blobs": true`)
	}
	if err := checkBlobFits(blobTx, limits); err != nil {
		return err
	}
	tx, err := blobTx.Encode()
	if err != nil {
		return err
	}
	err = commitTx(ctx, rpc, tx, out)
	if err == nil {
		return nil
	}
	// The same file makes the same transaction, which a node refuses to take twice.
	if known, _ := rpc.TxStatus(ctx, sha256.Sum256(tx)); known != nil && known.Status == mempool.Committed && known.Code == 0 {
		_, err = fmt.Fprintf(out, "already committed at height %d, hash %s\n", known.Height, known.Hash)
	}
	return err
}

// checkBlobFits names the largest blob that would fit, and the setting that decides that.
func checkBlobFits(blobTx rowset.BlobTx, limits *rpc.TxLimits) error {
	blob := blobTx.Blobs[0]
	obstacleAt := func(size int) string {
		tx, err := rowset.BlobTx{Tx: blobTx.Tx, Blobs: []rowset.Blob{{Namespace: blob.Namespace, Data: blob.Data[:size]}}}.Encode()
		params := chain.Params{MaxBytes: limits.MaxBlockBytes, Format: rowset.Blobs}
		switch {
		case err != nil || params.CheckTxFits(tx, int(limits.Validators)) != nil:
			return fmt.Sprintf("the chain's consensus parameter block.max_bytes, which is %d", limits.MaxBlockBytes)
		case int64(len(tx)) > limits.MaxTxBytes:
			return fmt.Sprintf("mempool.max_tx_bytes, which is %d, in every node's config.toml", limits.MaxTxBytes)
		case int64(base64.StdEncoding.EncodedLen(len(tx))+callBytes) > limits.MaxBodyBytes:
			return fmt.Sprintf("rpc.max_body_bytes, which is %d, in this node's config.toml", limits.MaxBodyBytes)
		}
		return ""
	}
	size := int(max(min(int64(len(blob.Data)), limits.MaxTxBytes), 1)) // a larger one need not be tried
	if size == len(blob.Data) && obstacleAt(size) == "" {
		return nil
	}
	largest := sort.Search(size-1, func(n int) bool { return obstacleAt(n+1) != "" })
	return fmt.Errorf("the file is too large: a blob may have %d bytes here; split the file, or raise %s", largest, obstacleAt(largest+1))
}
