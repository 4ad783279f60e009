package chain

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/rowcast/rowcast/rowset"
)

// jsonKeyType is the name of an Ed25519 public key in CometBFT's JSON.
const jsonKeyType = "tendermint/PubKeyEd25519"

// ParseGenesis reads a valid genesis from CometBFT's genesis.json, or from the
// Cosmos SDK's, which has its validators and parameters in a "consensus" object.
// Numbers may be quoted or not. Missing parameters take CometBFT's defaults,
// not [DefaultParams], and unknown keys are only listed in [Genesis.Ignored].
// Rowcast's own key, "blobs", is at the top level in both forms.
func ParseGenesis(utf8JSON []byte) (*Genesis, error) {
	g, err := parseGenesis(utf8JSON)
	if err == nil {
		err = g.validateBesideAppState() // which was parsed with the rest
	}
	if err != nil {
		return nil, fmt.Errorf("genesis: %w", err)
	}
	return g, nil
}

func parseGenesis(data []byte) (*Genesis, error) {
	if !utf8.Valid(data) {
		return nil, errors.New("not UTF-8 text")
	}
	root := jsonObject{genesisFile: &genesisFile{asked: map[string]bool{}}}
	if err := json.Unmarshal(data, &root.fields); err != nil {
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			return nil, fmt.Errorf("line %d: %w", 1+bytes.Count(data[:syntax.Offset], []byte("\n")), err)
		}
		return nil, errors.New("not a JSON object")
	}

	root.note(withoutLarge(data, root.fields["app_state"]))
	root.has("app_name") // the SDK's labels, which are no settings
	root.has("app_version")

	g := new(Genesis)
	root.read("genesis_time", "an RFC 3339 time, such as 2026-01-02T15:04:05Z", &g.Time)
	g.Time = g.Time.UTC()
	root.read("chain_id", "a string", &g.ChainID)
	readInteger(root, "initial_height", &g.InitialHeight)
	if g.InitialHeight == 0 {
		g.InitialHeight = 1
	}
	if root.has("app_state") {
		g.AppState = root.fields["app_state"]
	}
	if root.has("consensus") {
		for _, key := range []string{"consensus_params", "validators"} {
			if root.has(key) {
				root.fail(key, "cannot be given beside consensus")
			}
		}
		consensus := root.object("consensus")
		g.Params, g.Validators = readParams(consensus.object("params")), readValidators(consensus)
		g.AppHash = root.bytes("app_hash", "base64", base64.StdEncoding.DecodeString)
	} else {
		g.Params, g.Validators = readParams(root.object("consensus_params")), readValidators(root)
		g.AppHash = root.bytes("app_hash", "hex", hex.DecodeString)
	}
	var blobs bool
	root.read("blobs", "true or false", &blobs)
	g.Params.Format = formatWith(blobs)
	g.Ignored = root.ignored()
	return g, root.err
}

func readParams(o jsonObject) Params {
	p := cometDefaultParams()
	block, evidence := o.object("block"), o.object("evidence")
	readInteger(block, "max_bytes", &p.MaxBytes)
	readInteger(block, "max_gas", &p.MaxGas)
	readInteger(evidence, "max_age_num_blocks", &p.EvidenceMaxAgeBlocks)
	readInteger(evidence, "max_age_duration", &p.EvidenceMaxAge)
	if p.maxBytes() > 0 { // a default must not make a small block invalid
		p.EvidenceMaxBytes = min(p.EvidenceMaxBytes, p.maxBytes())
	}
	readInteger(evidence, "max_bytes", &p.EvidenceMaxBytes)
	o.object("validator").read("pub_key_types", "a list of strings", &p.PubKeyTypes)
	readInteger(o.object("version"), "app", &p.AppVersion)
	readInteger(o.object("abci"), "vote_extensions_enable_height", &p.VoteExtensionsEnableHeight)
	p.Authority = readAuthority(o)
	return p
}

// readAuthority leaves one that is malformed among the ignored keys, since chains have begun with it there.
func readAuthority(params jsonObject) *string {
	var group *struct{ Authority string }
	if json.Unmarshal(params.fields["authority"], &group) != nil || group == nil || len(group.Authority) > maxAuthorityBytes {
		return nil
	}
	value := new(string)
	params.object("authority").read("authority", "a string", value)
	return value
}

func readValidators(o jsonObject) []GenesisValidator {
	var list []map[string]json.RawMessage
	o.read("validators", "a list of objects", &list)
	var texts []json.RawMessage
	o.read("validators", "a list of objects", &texts)
	var vals []GenesisValidator
	for i, fields := range list {
		entry := jsonObject{o.genesisFile, fmt.Sprintf("%svalidators[%d].", o.path, i), fields}
		entry.note(texts[i])
		vals = append(vals, readValidator(entry))
	}
	return vals
}

func readValidator(o jsonObject) GenesisValidator {
	var v GenesisValidator
	if !o.has("pub_key") {
		o.fail("pub_key", "is missing")
	}
	key := o.object("pub_key")
	var kind string
	if key.read("type", "a string", &kind); kind != jsonKeyType {
		key.fail("type", fmt.Sprintf("is %q, but only %s is supported", kind, jsonKeyType))
	}
	key.fill(key.path+"value", v.PubKey[:], key.bytes("value", "base64", base64.StdEncoding.DecodeString))
	want := v.PubKey.Address()
	if got := o.bytes("address", "hex", hex.DecodeString); len(got) > 0 && !bytes.Equal(got, want[:]) {
		o.fail("address", fmt.Sprintf("is %X, but the address of pub_key is %v", got, want))
	}
	readInteger(o, "power", &v.Power)
	o.read("name", "a string", &v.Name)
	return v
}

// jsonObject reads keys so that the first error names its key by the whole path.
// A key that is missing or null leaves its destination as it was.
type jsonObject struct {
	*genesisFile
	path   string // empty, or ends in a dot
	fields map[string]json.RawMessage
}

func isNull(raw json.RawMessage) bool {
	raw = bytes.TrimSpace(raw)
	return len(raw) == 0 || string(raw) == "null"
}

func (o jsonObject) has(key string) bool {
	o.asked[o.keyID(key)] = true
	return !isNull(o.fields[key])
}

func (o jsonObject) fail(key, problem string) { o.check(fmt.Errorf("%s%s %s", o.path, key, problem)) }

func (o jsonObject) read(key, want string, dst any) {
	if o.has(key) && json.Unmarshal(o.fields[key], dst) != nil {
		o.fail(key, "is not "+want)
	}
}

func (o jsonObject) object(key string) jsonObject {
	child := jsonObject{genesisFile: o.genesisFile, path: o.path + key + "."}
	o.read(key, "an object", &child.fields)
	child.note(o.fields[key])
	return child
}

func (o jsonObject) bytes(key, encoding string, decode func(string) ([]byte, error)) []byte {
	var text string
	if o.read(key, "a string", &text); text == "" {
		return nil
	}
	b, err := decode(text)
	if err != nil {
		o.fail(key, "is not "+encoding)
	}
	return b
}

func readInteger[T ~int64 | ~uint64](o jsonObject, key string, dst *T) {
	if !o.has(key) {
		return
	}
	var n json.Number // takes a number with or without quotes
	if json.Unmarshal(o.fields[key], &n) != nil || json.Unmarshal([]byte(n), dst) != nil {
		o.fail(key, "is not a whole number in range")
	}
}

// MarshalJSON returns the genesis in CometBFT's format, whose readers ignore the
// key "blobs".
func (g *Genesis) MarshalJSON() ([]byte, error) {
	type validator struct {
		Address string `json:"address"`
		PubKey  struct {
			Type  string `json:"type"`
			Value []byte `json:"value"`
		} `json:"pub_key"`
		Power int64  `json:"power,string"`
		Name  string `json:"name"`
	}
	var file struct {
		Time          time.Time `json:"genesis_time"`
		ChainID       string    `json:"chain_id"`
		InitialHeight int64     `json:"initial_height,string"`
		Params        struct {
			Block struct {
				MaxBytes int64 `json:"max_bytes,string"`
				MaxGas   int64 `json:"max_gas,string"`
			} `json:"block"`
			Evidence struct {
				MaxAgeBlocks int64 `json:"max_age_num_blocks,string"`
				MaxAge       int64 `json:"max_age_duration,string"`
				MaxBytes     int64 `json:"max_bytes,string"`
			} `json:"evidence"`
			Validator struct {
				PubKeyTypes []string `json:"pub_key_types"`
			} `json:"validator"`
			Version struct {
				App uint64 `json:"app,string"`
			} `json:"version"`
			ABCI struct {
				VoteExtensionsEnableHeight int64 `json:"vote_extensions_enable_height,string"`
			} `json:"abci"`
			Authority map[string]string `json:"authority,omitempty"`
		} `json:"consensus_params"`
		Blobs      bool            `json:"blobs,omitempty"`
		Validators []validator     `json:"validators,omitempty"`
		AppHash    string          `json:"app_hash"`
		AppState   json.RawMessage `json:"app_state,omitempty"`
	}
	file.Time, file.ChainID, file.InitialHeight = g.Time.UTC(), g.ChainID, g.InitialHeight
	file.AppHash, file.AppState = strings.ToUpper(hex.EncodeToString(g.AppHash)), g.AppState
	file.Blobs = g.Params.Format == rowset.Blobs

	p := &file.Params
	p.Block.MaxBytes = g.Params.MaxBytes
	p.Block.MaxGas = g.Params.MaxGas
	p.Evidence.MaxAgeBlocks = g.Params.EvidenceMaxAgeBlocks
	p.Evidence.MaxAge = int64(g.Params.EvidenceMaxAge)
	p.Evidence.MaxBytes = g.Params.EvidenceMaxBytes
	p.Validator.PubKeyTypes = g.Params.PubKeyTypes
	p.Version.App = g.Params.AppVersion
	p.ABCI.VoteExtensionsEnableHeight = g.Params.VoteExtensionsEnableHeight
	if g.Params.Authority != nil {
		p.Authority = map[string]string{"authority": *g.Params.Authority}
	}

	for _, v := range g.Validators {
		entry := validator{Address: v.PubKey.Address().String(), Power: v.Power, Name: v.Name}
		entry.PubKey.Type, entry.PubKey.Value = jsonKeyType, v.PubKey[:]
		file.Validators = append(file.Validators, entry)
	}
	return json.Marshal(file)
}
