package main

import (
	"encoding/hex"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/rowcast/rowcast/rowset"
)

const namespaceUsage = "the `namespace`: up to 10 bytes, in hex or else as text"

func newBlobCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "blob",
		Short: "Put a file in a block, or get one back with its proof",
		Example: `  rowcast blob put photo.jpg --namespace photos
  rowcast blob get --height 12 --namespace photos --output copy.jpg`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(newBlobPutCommand(), newBlobGetCommand())
	return cmd
}

// parseNamespace takes pairs of hex digits for hex, and anything else for text.
func parseNamespace(text string) (rowset.Namespace, error) {
	if text == "" {
		return rowset.Namespace{}, errors.New("--namespace is missing")
	}
	digits, prefixed := strings.CutPrefix(strings.ToLower(text), "0x")
	if _, err := hex.DecodeString(digits); err == nil || prefixed {
		return rowset.ParseNamespace(digits)
	}
	return rowset.NewNamespace([]byte(text))
}
