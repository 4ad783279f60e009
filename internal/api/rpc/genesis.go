package rpc

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"

	cmtjson "github.com/cometbft/cometbft/libs/json"

	"github.com/rowcast/rowcast/internal/api/escape"
	"github.com/rowcast/rowcast/internal/api/jsonrpc"
	"github.com/rowcast/rowcast/internal/comet"
	"github.com/rowcast/rowcast/internal/comet/authority"
)

const genesisChunkBytes = 16 << 20

func (s *Server) encodeGenesis() ([]byte, error) {
	if s.node.Genesis == nil {
		return nil, errors.New("this node does not serve its genesis")
	}
	doc := comet.Genesis(s.node.Genesis)
	state := doc.AppState
	doc.AppState = nil
	head, err := cmtjson.Marshal(doc)
	head = authority.InJSON(head, "consensus_params", s.node.Genesis.Params.Authority)
	if err != nil || len(state) == 0 {
		return escape.JSON(head), err
	}
	// The state comes last. It can be hundreds of megabytes, of which CometBFT's encoder would make several copies.
	const key = `,"app_state":`
	text := bytes.NewBuffer(make([]byte, 0, len(head)+len(key)+len(state)))
	text.Write(head[:len(head)-1])
	text.WriteString(key)
	if err := json.Compact(text, state); err != nil {
		return nil, fmt.Errorf("encode the genesis: %w", err)
	}
	text.WriteByte('}')
	return escape.JSON(text.Bytes()), nil
}

func (s *Server) genesis(context.Context, *jsonrpc.NoParams) (jsonrpc.Result, error) {
	text, err := s.genesisJSON()
	if err != nil {
		return nil, err
	}
	if len(text) > genesisChunkBytes {
		return nil, errors.New("genesis response is large, please use the genesis_chunked API instead")
	}
	return jsonrpc.Joined{jsonrpc.Encoded(`{"genesis":`), jsonrpc.Encoded(text), jsonrpc.Encoded("}")}, nil
}

type chunkParams struct{ chunk jsonrpc.IntField }

func (p *chunkParams) List() []jsonrpc.Param {
	return []jsonrpc.Param{jsonrpc.Optional("chunk", &p.chunk)}
}

func (s *Server) genesisChunked(_ context.Context, p *chunkParams) (jsonrpc.Result, error) {
	text, err := s.genesisJSON()
	if err != nil {
		return nil, err
	}
	chunk, last := p.chunk.Value, int64(len(text)-1)/genesisChunkBytes
	if chunk < 0 || chunk > last {
		// CometBFT's wording, which gives the last number for the count.
		return nil, fmt.Errorf("there are %d chunks, %d is invalid", last, chunk)
	}
	rest := text[chunk*genesisChunkBytes:]
	opening := fmt.Appendf(nil, `{"chunk":"%d","total":"%d","data":`, chunk, last+1)
	return jsonrpc.Joined{jsonrpc.Encoded(opening), jsonrpc.InBase64(rest[:min(len(rest), genesisChunkBytes)]), jsonrpc.Encoded("}")}, nil
}
