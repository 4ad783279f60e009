package main

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/api/client"
	"github.com/rowcast/rowcast/rowset"
)

// listedBlobs is how many an error describes.
const listedBlobs = 20

// blobQuery holds the flags of `blob get`.
type blobQuery struct {
	height    int64
	namespace string
	index     int // -1 for the only one
	trusted   hashFlag
	output    string
}

func newBlobGetCommand() *cobra.Command {
	var r remote
	var q blobQuery
	cmd := &cobra.Command{
		Use:   "get --height H --namespace N",
		Short: "Get a blob from a block, and check its proof",
		Long: `Write a namespace's blob at a height to the standard output, or to a file.

Nothing is written until the node has proved that it gave all of the namespace,
against the data root of a header that is signed by the validators it names.

That leaves one thing on trust: that the header is the chain's. A node could make
up a header together with its validators. To trust the node with nothing, give
--trusted-hash the block's hash from elsewhere, such as "rowcast light".`,
		Example: `  rowcast blob get --height 12 --namespace photos > photo.jpg
  rowcast blob get --height 12 --namespace photos --index 1 --trusted-hash 9F86D0... --output photo.jpg`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return r.call(cmd.Context(), func(ctx context.Context, rpc *client.Client) error {
				data, note, err := q.fetch(ctx, rpc)
				if err != nil {
					return err
				}
				if r.hex {
					data = fmt.Appendf(nil, "%X\n", data)
				}
				if err := q.write(cmd.OutOrStdout(), data); err != nil {
					return err
				}
				_, err = fmt.Fprintln(cmd.ErrOrStderr(), note)
				return err
			})
		},
	}
	r.addFlags(cmd, "write the blob in hex")
	cmd.Flags().Int64Var(&q.height, "height", 0, "the block's `height`")
	cmd.Flags().StringVar(&q.namespace, "namespace", "", namespaceUsage)
	cmd.Flags().IntVar(&q.index, "index", -1, "which blob to get, from 0, if the namespace has several")
	cmd.Flag("index").DefValue = "0" // which the help leaves out
	cmd.Flags().Var(&q.trusted, "trusted-hash", "the block's hash, from a source that you trust")
	cmd.Flags().StringVarP(&q.output, "output", "o", "", "the `file` to write, in place of the standard output")
	return cmd
}

// fetch returns a verified blob, and a note on what it rests on.
func (q *blobQuery) fetch(ctx context.Context, rpc *client.Client) (data []byte, note string, err error) {
	ns, err := parseNamespace(q.namespace)
	if err != nil {
		return nil, "", err
	}
	if q.height < 1 {
		return nil, "", errors.New("give --height the height that `rowcast blob put` printed, which is 1 or more")
	}
	blobs, hash, err := rpc.Blobs(ctx, q.height, ns)
	if err != nil {
		return nil, "", err
	}
	trust := "whose hash is the node's word; --trusted-hash checks it"
	if trusted := chain.Hash(q.trusted); trusted == hash {
		trust = "which has the trusted hash"
	} else if trusted != (chain.Hash{}) {
		return nil, "", fmt.Errorf("the node's block %d has hash %s, not the trusted %s", q.height, hash, trusted)
	}
	if data, err = q.choose(blobs); err != nil {
		return nil, "", err
	}
	return data, fmt.Sprintf("proved %d bytes in block %d (%s), %s", len(data), q.height, hash, trust), nil
}

func (q *blobQuery) choose(blobs []rowset.Blob) ([]byte, error) {
	switch {
	case len(blobs) == 0:
		return nil, fmt.Errorf("namespace %s has no blob at height %d, as the node has proved", q.namespace, q.height)
	case len(blobs) == 1 && q.index == -1:
		return blobs[0].Data, nil
	case q.index >= 0 && q.index < len(blobs):
		return blobs[q.index].Data, nil
	}
	var list strings.Builder
	for i, blob := range blobs[:min(len(blobs), listedBlobs)] {
		fmt.Fprintf(&list, "\n  %d: %d bytes, SHA-256 %x", i, len(blob.Data), sha256.Sum256(blob.Data))
	}
	return nil, fmt.Errorf("choose one of the namespace's blobs with --index, from 0 to %d:%s", len(blobs)-1, &list)
}

func (q *blobQuery) write(out io.Writer, data []byte) error {
	if q.output != "" && q.output != "-" {
		path, err := expandPath("--output", q.output)
		if err != nil {
			return err
		}
		return os.WriteFile(path, data, 0o666)
	}
	file, isFile := out.(*os.File)
	return writeBlob(out, isFile && term.IsTerminal(int(file.Fd())), data)
}

// writeBlob gives a terminal only text that cannot drive it.
func writeBlob(out io.Writer, terminal bool, data []byte) error {
	if terminal {
		text := strings.ReplaceAll(string(data), "\r\n", "\n")
		if inert(text) != text {
			return fmt.Errorf("the blob's %d bytes are not plain text, and the output is a terminal; redirect it, or use --output or --hex", len(data))
		}
		data = []byte(strings.TrimSuffix(text, "\n") + "\n")
	}
	_, err := out.Write(data)
	return err
}
