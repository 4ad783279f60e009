package rpc

import (
	"bytes"
	"encoding/hex"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/api/jsonrpc"
	"github.com/rowcast/rowcast/internal/comet"
)

type hashParams struct{ hash hashField }

func (p *hashParams) List() []jsonrpc.Param {
	return []jsonrpc.Param{jsonrpc.Required("hash", &p.hash)}
}

// hashField is a hash in any spelling, which its length makes unambiguous.
type hashField chain.Hash

func (f *hashField) FromURL(text []byte) error {
	if bytes.HasPrefix(text, []byte("[")) {
		var raw jsonrpc.Base64Field
		if err := raw.FromJSON(text); err != nil {
			return err
		}
		text = hex.AppendEncode(nil, raw)
	} else if last := len(text) - 1; last > 0 && text[0] == '"' && text[last] == '"' {
		text = text[1:last]
	}
	hash, err := comet.ParseHash(string(text))
	*f = hashField(hash)
	return err
}

func (f *hashField) FromJSON(text []byte) error {
	if bytes.HasPrefix(text, []byte("[")) {
		return f.FromURL(text)
	}
	var digits jsonrpc.StringField
	if err := digits.FromJSON(text); err != nil {
		return err
	}
	return f.FromURL([]byte(digits))
}
