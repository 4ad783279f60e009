package node

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/signer"
)

func (n *Node) openSigner(context.Context) error {
	if !home.Exists(n.dir.ValidatorKey()) {
		n.log.Warn("this node will not vote, since it has no validator key", "missing", n.dir.ValidatorKey())
		return nil
	}
	key, err := home.ReadKey(n.dir.ValidatorKey())
	if err != nil {
		return err
	}
	n.signer, err = signer.Open(n.files, n.dir.SignState(), key, n.genesis.ChainID)
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w (`rowcast init` in a scratch home makes a fresh one to copy)", err)
	}
	if err != nil {
		return err
	}
	n.closers = append(n.closers, n.signer.Close)
	return nil
}
