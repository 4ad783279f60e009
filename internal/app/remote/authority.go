package remote

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/rowcast/rowcast/internal/comet/authority"
)

// The fields of the socket protocol's envelopes that can hold an authority.
const (
	initChainRequest      = 5
	initChainResponse     = 6
	finalizeBlockResponse = 21
)

// encodeInitChain is encode for the one request that has an authority.
func encodeInitChain(req *abci.RequestInitChain, value *string) ([]byte, error) {
	body, err := req.Marshal()
	if err != nil {
		return nil, fmt.Errorf("encode the request: %w", err)
	}
	body = authority.InitChainRequest.Append(body, value)
	frame := binary.AppendUvarint(nil, uint64(protowire.SizeTag(initChainRequest)+protowire.SizeBytes(len(body))))
	frame = protowire.AppendBytes(protowire.AppendTag(frame, initChainRequest, protowire.BytesType), body)
	flush, err := encode(abci.ToRequestFlush())
	return append(frame, flush...), err
}

func authorityInEnvelope(response []byte) *string {
	initChain, _ := authority.Field(response, initChainResponse)
	finalizeBlock, _ := authority.Field(response, finalizeBlockResponse)
	return cmp.Or(authority.InitChainResponse.Find(initChain), authority.FinalizeBlockResponse.Find(finalizeBlock))
}

// authorityOptions has a gRPC call carry the exchange in ctx, if there is one.
func authorityOptions(ctx context.Context) []grpc.CallOption {
	if exchange := authority.From(ctx); exchange != nil {
		return []grpc.CallOption{grpc.ForceCodec(authorityCodec{exchange})}
	}
	return nil
}

type authorityCodec struct{ exchange *authority.Exchange }

// Name is empty, so that the content type is that of every other call.
func (authorityCodec) Name() string { return "" }

func (c authorityCodec) Marshal(req any) ([]byte, error) {
	switch req := req.(type) {
	case *abci.RequestInitChain:
		encoded, err := req.Marshal()
		return authority.InitChainRequest.Append(encoded, c.exchange.Sent), err
	case *abci.RequestFinalizeBlock:
		return req.Marshal()
	}
	return nil, fmt.Errorf("a call of %T has no consensus parameters", req)
}

func (c authorityCodec) Unmarshal(encoded []byte, resp any) error {
	switch resp := resp.(type) {
	case *abci.ResponseInitChain:
		c.exchange.Received = authority.InitChainResponse.Find(encoded)
		return resp.Unmarshal(encoded)
	case *abci.ResponseFinalizeBlock:
		c.exchange.Received = authority.FinalizeBlockResponse.Find(encoded)
		return resp.Unmarshal(encoded)
	}
	return fmt.Errorf("a %T has no consensus parameters", resp)
}
