package settings

import (
	"bytes"
	"fmt"

	"github.com/rowcast/rowcast/internal/comet/cometconfig"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/home/textfile"
)

// ReadComet returns the keys in the config.toml of the home at path, or nil unless that is
// CometBFT's. It leaves whatever is wrong with another file for [Table.Load] to say.
func ReadComet(path string) (cometconfig.Values, error) {
	file := home.At(path).Config()
	if path == "" || !home.Exists(file) {
		return nil, nil
	}
	text, err := textfile.Read(file, maxConfigSize)
	if err != nil {
		// If it is CometBFT's, there is no telling where the keys are.
		if home.Exists(home.At(path).CometState()) {
			return nil, err
		}
		return nil, nil
	}
	root, err := parse(text)
	if err != nil {
		if bytes.Contains(text, []byte("proxy_app")) {
			return nil, fmt.Errorf("%s: %w", file, err)
		}
		return nil, nil
	}
	if values := cometconfig.FromTOML(root); isComets(path, values) {
		return values, nil
	}
	return nil, nil
}

// isComets goes by proxy_app, which CometBFT always writes. A file that has been cut down
// needs more proof, or one of Rowcast's with a key out of habit would pass for it.
func isComets(path string, values cometconfig.Values) bool {
	if _, ok := values["proxy_app"]; ok {
		return true
	}
	if len(values.Unknown()) > 0 || !home.Exists(Place(path, values).CometState()) {
		return false
	}
	ours := cometconfig.Keys()
	for key := range values {
		if ours[key] != key {
			return true
		}
	}
	return false
}

// Place returns the home at path, with its files where CometBFT's settings put them, if there are any.
func Place(path string, v cometconfig.Values) home.Dir {
	if v == nil {
		return home.At(path)
	}
	return home.At(path).OfComet(home.Moved{
		Genesis: v["genesis_file"], NodeKey: v["node_key_file"], AddrBook: v["p2p.addr_book_file"],
		ValidatorKey: v["priv_validator_key_file"], CometState: v["priv_validator_state_file"], Databases: v["db_dir"],
	})
}

// Locate is Place by the home's own config.toml, for those who need no other setting.
func Locate(path string) (home.Dir, error) {
	values, err := ReadComet(path)
	return Place(path, values), err
}
