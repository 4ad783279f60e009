package node

import (
	"github.com/rowcast/rowcast/internal/home/settings"
	"github.com/rowcast/rowcast/internal/signer/privval"
)

// SignerConfig is the [signer] section.
type SignerConfig struct {
	Listen string // "" if the key is in the home; see also WithSigner
	Shared bool
}

func (c *SignerConfig) table() settings.Table {
	return settings.Table{
		settings.Key("signer.listen", "Where to listen for a remote signer, such as TMKMS or Horcrux: tcp://HOST:PORT, unix://PATH\nor noise://PEER_ID@HOST:PORT. tcp://ID@HOST:PORT admits only that signer.\n\"\" signs with priv_validator_key.json.",
			settings.Text(&c.Listen, checkSignerAddress)),
		settings.Key("signer.shared", "Whether other nodes have the same signer sign too, as with one Horcrux cluster behind\nseveral nodes. Then only the signer keeps the validator from signing twice.",
			settings.Bool(&c.Shared)),
	}
}

func checkSignerAddress(addr string) error {
	if addr == "" {
		return nil
	}
	return privval.CheckAddress(addr)
}
