package home

import (
	"bytes"
	"encoding/base64"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/chain"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestCometBFTReadsOurFiles(t *testing.T) {
	d := At(t.TempDir())
	nodeKey, err := d.EnsureNodeKey()
	must(t, err)
	validatorKey, err := d.EnsureValidatorKey()
	must(t, err)
	must(t, CreateGenesis(d.Genesis(), validatorKey.PubKey()))

	theirs, err := p2p.LoadNodeKey(d.NodeKey())
	must(t, err)
	if !bytes.Equal(theirs.PrivKey.Bytes(), keyPair(nodeKey)) {
		t.Error("CometBFT reads another node key")
	}
	pv := privval.LoadFilePVEmptyState(d.ValidatorKey(), "")
	genesis, err := types.GenesisDocFromFile(d.Genesis())
	must(t, err)
	if !bytes.Equal(pv.Key.PrivKey.Bytes(), keyPair(validatorKey)) || !genesis.Validators[0].PubKey.Equals(pv.Key.PubKey) {
		t.Error("CometBFT reads another validator key")
	}
	for _, path := range []string{d.NodeKey(), d.ValidatorKey()} {
		info, err := os.Stat(path)
		must(t, err)
		if info.Mode().Perm() != 0o600 {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
	}
}

func TestWeReadCometBFTsKeys(t *testing.T) {
	d := At(t.TempDir())
	must(t, os.Mkdir(filepath.Dir(d.NodeKey()), 0o700))
	nodeKey, err := p2p.LoadOrGenNodeKey(d.NodeKey())
	must(t, err)
	pv := privval.GenFilePV(d.ValidatorKey(), "")
	pv.Key.Save()

	if got, err := d.EnsureNodeKey(); err != nil || !bytes.Equal(keyPair(got), nodeKey.PrivKey.Bytes()) {
		t.Errorf("node key: %v, %v", got, err)
	}
	if got, err := d.EnsureValidatorKey(); err != nil || !bytes.Equal(keyPair(got), pv.Key.PrivKey.Bytes()) {
		t.Errorf("validator key: %v, %v", got, err)
	}
}

func TestFaultyKeyFileIsNamedAndKept(t *testing.T) {
	d := At(t.TempDir())
	key, err := d.EnsureValidatorKey()
	must(t, err)
	good, err := os.ReadFile(d.ValidatorKey())
	must(t, err)
	encode := base64.StdEncoding.EncodeToString
	pair, other := keyPair(key), keyPair(chain.GeneratePrivKey())

	for _, c := range []struct{ old, new, want string }{
		{privKeyType, "tendermint/PrivKeySecp256k1", `priv_key.type is "tendermint/PrivKeySecp256k1"`},
		{pubKeyType, "tendermint/PubKeySr25519", `pub_key.type is "tendermint/PubKeySr25519"`},
		{encode(pair), encode(pair[:32]), "priv_key.value has 32 bytes, want 64"},
		{encode(pair), encode(pair)[1:], "priv_key.value is not base64"},
		{encode(pair), encode(slices.Concat(pair[:32], other[32:])), "priv_key.value is damaged"},
		{encode(pair[32:]), encode(other[32:]), "pub_key is not the public key of priv_key"},
		{key.PubKey().Address().String(), "AB", `address is "AB"`},
		{`"priv_key"`, `"private_key"`, "priv_key is missing"},
		{`"` + encode(pair) + `"`, "7", "priv_key.value has an unexpected JSON number"},
		{`"pub_key":`, `"pub_key"`, "line 3: not valid JSON"},
		{string(good), "", "it is empty"},
	} {
		bad := strings.Replace(string(good), c.old, c.new, 1)
		must(t, os.WriteFile(d.ValidatorKey(), []byte(bad), 0o600))
		_, err := d.EnsureValidatorKey()
		if err == nil || !strings.Contains(err.Error(), d.ValidatorKey()+": "+c.want) || strings.Contains(err.Error(), encode(pair)[1:20]) {
			t.Errorf("got %v, want the file's name, %q and no secret", err, c.want)
		}
		if now, _ := os.ReadFile(d.ValidatorKey()); string(now) != bad {
			t.Errorf("%s: the file was rewritten", c.want)
		}
	}
}

func TestHomeHasOneOwnerAtATime(t *testing.T) {
	d := At(t.TempDir())
	unlock, err := d.Lock()
	must(t, err)
	if _, err := d.Lock(); err == nil || !strings.Contains(err.Error(), "is in use") {
		t.Errorf("second lock: %v", err)
	}
	must(t, unlock())
	unlock, err = d.Lock()
	must(t, err)
	must(t, unlock())
}

func TestAddressesCountOnlyWhileTheirNodeRuns(t *testing.T) {
	d := At(t.TempDir())
	expect := func(want ...string) {
		t.Helper()
		got, running, err := d.PublishedAddrs()
		if err != nil || running != (want != nil) || !slices.Equal(got, want) {
			t.Errorf("got %q, running %v, %v; want %q", got, running, err, want)
		}
	}
	expect()
	must(t, os.Mkdir(d.data(""), 0o700))
	must(t, os.WriteFile(d.data("addresses"), []byte("/left/by/a/crash\n"), 0o600))
	expect()
	withdraw, err := d.PublishAddrs([]string{"/a", "/b"})
	must(t, err)
	expect("/a", "/b")
	must(t, withdraw())
	expect()
}
