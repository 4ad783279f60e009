package chain_test

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"

	cmt "github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/rowset"
)

func TestBlobsAreOnOnlyIfTheGenesisSaysSo(t *testing.T) {
	for _, file := range []string{cometGenesisFile, sdkGenesisFile} {
		with := func(value string) *chain.Genesis {
			return parseGenesis(t, strings.Replace(file, "{", `{"blobs": `+value+",", 1))
		}
		silent, off, on := parseGenesis(t, file), with("false"), with("true")
		if silent.Params.Format != rowset.Plain || off.Hash() != silent.Hash() || on.Params.Format != rowset.Blobs {
			t.Fatalf("formats %d, %d and %d", silent.Params.Format, off.Params.Format, on.Params.Format)
		}

		text, err := json.Marshal(on)
		check(t, err)
		_, err = cmt.GenesisDocFromJSON(text)
		check(t, err)
		stored, err := chain.ParamsFromProto(on.Params.ToProto())
		check(t, err)
		if parseGenesis(t, string(text)).Hash() != on.Hash() || stored.Format != rowset.Blobs {
			t.Error("the setting was lost in the file or in the store")
		}
		wantError(t, on.Params.ValidateChange(off.Params, 1), "cannot change")
		wantError(t, off.Params.ValidateChange(on.Params, 1), "cannot change")
	}
}

func TestTransactionIsAdmittedExactlyIfItsBlockIsValid(t *testing.T) {
	genesis := chaintest.Genesis(1)
	genesis.Params.MaxBytes, genesis.Params.EvidenceMaxBytes, genesis.Params.Format = int64(rowset.Capacity(8)), 0, rowset.Blobs
	c := chaintest.FromGenesis(t, genesis)
	c.Codec = rowset.NewCodec(rowset.WithFormat(rowset.Blobs))
	ns, err := rowset.NewNamespace([]byte("demo"))
	check(t, err)

	// A wrapper and 63 blobs fill the square with a tenth of its bytes.
	for count, fits := range map[int]bool{63: true, 64: false} {
		tx, err := rowset.BlobTx{Blobs: slices.Repeat([]rowset.Blob{{Namespace: ns, Data: []byte{1}}}, count)}.Encode()
		check(t, err)
		block, _ := c.Block(tx)
		admission, validation := genesis.Params.CheckTxFits(tx, 1), c.State.ValidateBlock(block)
		if (admission == nil) != fits || (validation == nil) != fits {
			t.Errorf("%d blobs: admission gives %v, and validation %v", count, admission, validation)
		}
		if !fits && !errors.Is(admission, rowset.ErrTooLarge) {
			t.Errorf("error %v, want ErrTooLarge", admission)
		}
	}

	largest := int(genesis.Params.MaxTxBytes(0, 1)) - 4 // a tag, and three bytes of length
	check(t, genesis.Params.CheckTxFits(make([]byte, largest), 1))
	wantError(t, genesis.Params.CheckTxFits(make([]byte, largest+1), 1), "block.max_bytes")
}
