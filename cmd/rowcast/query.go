package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/rowcast/rowcast/internal/api/client"
)

func newQueryCommand() *cobra.Command {
	var r remote
	var path string
	cmd := &cobra.Command{
		Use:   "query KEY",
		Short: "Print the application's value for a key",
		Long: `Ask a node's application for the value of a key, and print it. A value that is
not one line of visible text is printed in quotes, with escapes. If there is no
value, the exit status is 1.`,
		Example: `  rowcast query name
  rowcast query --hex 70686f746f | xxd -r -p > photo.jpg`,
		Args: oneArgument,
		RunE: func(cmd *cobra.Command, args []string) error {
			key, err := r.decode(args[0])
			if err != nil {
				return err
			}
			return r.call(cmd.Context(), func(ctx context.Context, rpc *client.Client) error {
				value, err := queryValue(ctx, rpc, path, key)
				if err != nil {
					return err
				}
				text := plain(string(value))
				if r.hex {
					text = fmt.Sprintf("%X", value)
				}
				_, err = fmt.Fprintln(cmd.OutOrStdout(), text)
				return err
			})
		},
	}
	r.addFlags(cmd, "the key is in hex, and the value is printed in hex")
	cmd.Flags().StringVar(&path, "path", "", "the query's `path`, for an application that has several")
	return cmd
}

func queryValue(ctx context.Context, rpc *client.Client, path string, key []byte) ([]byte, error) {
	result, err := rpc.ABCIQuery(ctx, path, key)
	if err != nil {
		return nil, err
	}
	answer := result.Response
	if answer.Code != 0 {
		return nil, refusal("the application refused the query", answer.Code, answer.Log)
	}
	// ABCI cannot tell an empty value from none, so the kvstore says which.
	if len(answer.Value) == 0 && answer.Log != "exists" {
		return nil, fmt.Errorf("no value for key %q at height %d", key, answer.Height)
	}
	return answer.Value, nil
}
