package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/rowcast/rowcast/cmd/rowcast/internal/blockjson"
	"github.com/rowcast/rowcast/internal/home/textfile"
	"github.com/rowcast/rowcast/rowset"
)

func newSquareCommand() *cobra.Command {
	var plain bool
	cmd := &cobra.Command{
		Use:   "square FILE",
		Short: "Compute the data square and data root of a list of transactions",
		Long: `Compute the data square of a list of transactions, and print its width and its
data root, which a block's header has as data_hash.

FILE is JSON with base64 "txs", bare or in a block from the RPC. "-" is the
standard input.

Blob transactions are laid out as Celestia does, and must follow all others. For
a chain whose genesis does not turn blobs on, give --plain.`,
		Example: `  echo '{"txs": ["bmFtZT1zYXRvc2hp"]}' | rowcast square -
  curl -s 'localhost:26657/block?height=5' | rowcast square -`,
		Args: oneArgument,
		RunE: func(cmd *cobra.Command, args []string) error {
			name, text, err := readText(cmd, args[0])
			if err != nil {
				return err
			}
			txs, err := blockjson.Txs(text)
			if err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			format := rowset.Blobs
			if plain {
				format = rowset.Plain
			}
			square, err := rowset.NewCodec(rowset.WithFormat(format)).Encode(txs)
			if errors.Is(err, rowset.ErrTxOrder) {
				return fmt.Errorf("%s: %w; for a chain without blobs, give --plain", name, err)
			}
			if err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), `{"square_size": %d, "data_root": "%X", "data_rows": %d, "tx_count": %d}`+"\n",
				square.Header().Width(), square.Header().Hash(), square.Needed(), len(txs))
			return err
		},
	}
	cmd.Flags().BoolVar(&plain, "plain", false, "treat blob transactions as any others")
	return cmd
}

func readText(cmd *cobra.Command, path string) (name string, text []byte, err error) {
	if path == "-" {
		name = "standard input"
		text, err = textfile.ReadFrom(cmd.InOrStdin(), name, blockjson.MaxSize)
		return name, text, err
	}
	text, err = textfile.Read(path, blockjson.MaxSize)
	return path, text, err
}
