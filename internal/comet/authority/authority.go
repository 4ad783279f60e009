// Package authority carries the consensus parameter that CometBFT v0.39 added, and that
// Cosmos SDK v0.54 keeps in its state. A program decides which CometBFT it links, and the
// messages of v0.38 drop the field, so it is read and written here in their encodings.
//
// A nil value is a field that is absent. An application stores that differently from an empty one.
package authority

import (
	"bytes"
	"context"
	"encoding/json"
	"slices"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"google.golang.org/protobuf/encoding/protowire"
)

// Place is the number of the field in which a message has its ConsensusParams.
type Place protowire.Number

// The messages that have ConsensusParams.
const (
	InitChainRequest      Place = 3
	InitChainResponse     Place = 1
	FinalizeBlockResponse Place = 4
)

const (
	groupField = 6 // of ConsensusParams
	valueField = 1 // of AuthorityParams
)

// Find returns the authority in an encoded message.
func (p Place) Find(message []byte) *string {
	params, _ := Field(message, protowire.Number(p))
	return inParams(params)
}

// Append gives an encoded message the authority. A decoder merges it with the other parameters.
func (p Place) Append(message []byte, value *string) []byte {
	if value == nil {
		return message
	}
	return appendField(message, protowire.Number(p), asParams(*value))
}

// Of returns the authority in params, which under v0.38 is never there.
func Of(params *cmtproto.ConsensusParams) *string {
	if params == nil {
		return nil
	}
	encoded, _ := params.Marshal() // it fails only for a duration that no int64 holds
	return inParams(encoded)
}

// Set gives params the authority, if it has the field, and returns it.
func Set(params *cmtproto.ConsensusParams, value *string) *cmtproto.ConsensusParams {
	if value != nil {
		_ = params.Unmarshal(asParams(*value)) // it merges, and the bytes are well formed
	}
	return params
}

// InJSON adds the authority to the first object with that name in compact JSON, unless the
// linked CometBFT has the field and so has written it.
func InJSON(text []byte, name string, value *string) []byte {
	if value == nil || Of(Set(new(cmtproto.ConsensusParams), value)) != nil {
		return text
	}
	opening := []byte(`"` + name + `":{`) // which no string can hold, since its quotes would be escaped
	before, after, found := bytes.Cut(text, opening)
	if !found {
		return text
	}
	quoted, _ := json.Marshal(*value)
	member := `"authority":{"authority":` + string(quoted) + "}"
	if !bytes.HasPrefix(after, []byte("}")) {
		member += ","
	}
	return slices.Concat(before, opening, []byte(member), after)
}

// Exchange goes beside one call, for a connection to an application that may know the field
// though this program does not.
type Exchange struct{ Sent, Received *string }

type exchangeKey struct{}

// Beside returns the context for a call that has e beside it.
func Beside(ctx context.Context, e *Exchange) context.Context {
	return context.WithValue(ctx, exchangeKey{}, e)
}

// From returns what is beside a call, or nil.
func From(ctx context.Context) *Exchange {
	e, _ := ctx.Value(exchangeKey{}).(*Exchange)
	return e
}

func asParams(value string) []byte {
	var group []byte
	if value != "" {
		group = appendField(nil, valueField, []byte(value))
	}
	return appendField(nil, groupField, group)
}

func inParams(params []byte) *string {
	group, found := Field(params, groupField)
	if !found {
		return nil
	}
	value, _ := Field(group, valueField)
	return new(string(value))
}

func appendField(message []byte, number protowire.Number, value []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(message, number, protowire.BytesType), value)
}

// Field returns the last length-delimited field with that number, as far as message is well formed.
func Field(message []byte, number protowire.Number) (value []byte, found bool) {
	for len(message) > 0 {
		got, kind, size := protowire.ConsumeField(message)
		if size < 0 {
			break
		}
		if got == number && kind == protowire.BytesType {
			_, _, tagSize := protowire.ConsumeTag(message)
			value, _ = protowire.ConsumeBytes(message[tagSize:])
			found = true
		}
		message = message[size:]
	}
	return value, found
}
