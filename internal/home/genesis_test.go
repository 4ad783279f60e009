package home

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/types"
	"golang.org/x/text/encoding/unicode"

	"github.com/rowcast/rowcast/chain"
)

// savedEveryWay writes text as editors and shells do, and gives the files' paths.
func savedEveryWay(t *testing.T, text string) (paths []string) {
	t.Helper()
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	little, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(crlf)
	must(t, err)
	big, err := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(text)
	must(t, err)
	dir := t.TempDir()
	for name, content := range map[string]string{"clean": text, "bom": "\uFEFF" + text, "crlf": crlf, "utf16le": little, "utf16be": big} {
		path := filepath.Join(dir, name)
		must(t, os.WriteFile(path, []byte(content), 0o600))
		paths = append(paths, path)
	}
	return paths
}

func indented[T any](t *testing.T, v T) string {
	t.Helper()
	text, err := cmtjson.MarshalIndent(v, "", "  ")
	must(t, err)
	return string(text)
}

func TestEveryFormOfAGenesisAndAKeyGivesTheSameChain(t *testing.T) {
	key := privval.GenFilePV("", "").Key
	doc := types.GenesisDoc{
		ChainID: "demo-1", InitialHeight: 7, AppHash: []byte{10, 11}, AppState: []byte(`{"owner": "Zoë"}`),
		Validators: []types.GenesisValidator{{PubKey: key.PubKey, Power: 10, Name: "Zoë"}},
	}
	must(t, doc.ValidateAndComplete())
	doc.ConsensusParams.Block.MaxGas = 5000
	comet := indented(t, doc)
	sdk := fmt.Sprintf(`{"app_name": "demod", "app_version": "", "genesis_time": %s, "chain_id": "demo-1",
		"initial_height": 7, "app_hash": "Cgs=", "app_state": %s, "consensus": {"validators": %s, "params": %s}}`,
		indented(t, doc.GenesisTime), doc.AppState, indented(t, doc.Validators), indented(t, doc.ConsensusParams))
	want, err := chain.ParseGenesis([]byte(comet))
	must(t, err)

	quotedNumber := regexp.MustCompile(`"(-?\d{1,19})"`)
	for form, text := range map[string]string{
		"CometBFT's": comet, "CometBFT's, unquoted": quotedNumber.ReplaceAllString(comet, "$1"),
		"the SDK's": sdk, "the SDK's, unquoted": quotedNumber.ReplaceAllString(sdk, "$1"),
	} {
		for _, path := range savedEveryWay(t, text) {
			if got, _, err := ReadGenesis(path); err != nil || got.Hash() != want.Hash() {
				t.Errorf("%s, as %s: got %+v, %v", form, filepath.Base(path), got, err)
			}
		}
	}
	for _, path := range savedEveryWay(t, indented(t, key)) {
		if got, err := ReadKey(path); err != nil || got.PubKey() != want.Validators[0].PubKey {
			t.Errorf("the key, as %s, is not the validator's: %v", filepath.Base(path), err)
		}
	}
}

func TestUnsupportedValidatorKeyIsNamedWithItsFile(t *testing.T) {
	path := At(t.TempDir()).Genesis()
	must(t, CreateGenesis(path, chain.GeneratePrivKey().PubKey()))
	text, err := os.ReadFile(path)
	must(t, err)
	must(t, os.WriteFile(path, []byte(strings.Replace(string(text), "Ed25519", "Secp256k1", 1)), 0o600))
	_, _, err = ReadGenesis(path)
	if want := path + `: genesis: validators[0].pub_key.type is "tendermint/PubKeySecp256k1"`; err == nil || !strings.HasPrefix(err.Error(), want) {
		t.Errorf("got %v, want %s", err, want)
	}
}
