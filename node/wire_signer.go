package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/api/metrics"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/home/custody"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/internal/signer/privval"
)

// signerReminder is how often a first start says that it waits for its signer.
const signerReminder = 10 * time.Second

// openSigner returns nils if the node has no validator key, here or elsewhere.
func openSigner(ctx context.Context, b *base, chainID string) (*custody.Key, *signer.Signer, error) {
	b.parts.Opening("the signer")
	remote, err := openRemoteKey(ctx, b, chainID)
	if err != nil {
		return nil, nil, err
	}
	if remote == nil && !home.Exists(b.dir.ValidatorKey()) {
		b.log.Warn("this node will not vote, since it has no validator key", "missing", b.dir.ValidatorKey())
		return nil, nil, nil
	}
	key, err := custody.Read(b.dir, b.files, chainID)
	if err != nil {
		return nil, nil, err
	}
	key.Remote, key.IsShared = remote, b.cfg.Signer.Shared
	key.IsJoining = b.cfg.namesPeers()
	s, err := key.Open()
	if err != nil {
		return nil, nil, err
	}
	b.parts.Defer("the signer", s.Close)
	return key, s, nil
}

// openRemoteKey returns nil if the home's own key is to sign. The home notes a remote
// one, so that a forgotten flag cannot put another key in its place.
func openRemoteKey(ctx context.Context, b *base, chainID string) (key signer.Key, err error) {
	switch listens := b.cfg.Signer.Listen != ""; {
	case listens && b.keyStore != nil:
		return nil, errors.New("signer.listen is set, but this program has a signer of its own")
	case listens:
		key, err = listenForSigner(ctx, b, chainID)
	case b.keyStore != nil:
		key = embeddedKey{b.keyStore, b.keyStore.PubKey(), chainID}
	case b.dir.HasRemoteKey():
		return nil, fmt.Errorf("this home's validator key is in a remote signer, so set signer.listen or --signer; "+
			"to sign with %s instead, or not at all, remove %s", b.dir.ValidatorKey(), b.dir.RemoteKey())
	case b.cfg.Signer.Shared:
		return nil, errors.New("signer.shared is set, but there is no remote signer; set signer.listen, or turn it off")
	default:
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	warnOfUnusedKey(b, key.PubKey())
	return key, noteRemoteKey(b.dir, key.PubKey())
}

// listenForSigner waits for one only if the home cannot tell its key.
func listenForSigner(ctx context.Context, b *base, chainID string) (*privval.Listener, error) {
	identity, identityErr := b.dir.EnsureNodeKey()
	expected, err := custody.Expected(b.dir, b.files)
	if err := errors.Join(identityErr, err); err != nil {
		return nil, err
	}
	l, err := privval.Listen(privval.Options{Address: b.cfg.Signer.Listen, Identity: identity, ChainID: chainID, Key: expected, Logger: b.log})
	if err != nil {
		return nil, fmt.Errorf("signer.listen: %w", err)
	}
	b.parts.Defer("the signer's port", l.Close)
	for l.PubKey() == (chain.PubKey{}) {
		b.log.Warn("waiting for the signer to tell its key, which only the first start needs", "address", l.Addr(), "reason", l.Reach(),
			"remedy", "start the signer, or write its public key in "+b.dir.RemoteKey()+" and start the node again")
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-l.HasKey():
		case <-time.After(signerReminder):
		}
	}
	return l, nil
}

func noteRemoteKey(dir home.Dir, key chain.PubKey) error {
	if key == (chain.PubKey{}) {
		return errors.New("the signer's public key is zero")
	}
	if !dir.HasRemoteKey() {
		return dir.NoteRemoteKey(key)
	}
	noted, _, err := dir.ValidatorPubKey()
	if err == nil && noted != key {
		err = fmt.Errorf("the signer has the key of validator %v, but %s has that of %v; remove that file if the key is meant to change",
			key.Address(), dir.RemoteKey(), noted.Address())
	}
	return err
}

func warnOfUnusedKey(b *base, remote chain.PubKey) {
	path := b.dir.ValidatorKey()
	if !home.Exists(path) {
		return
	}
	if unused, err := home.ReadKey(path); err == nil && unused.PubKey() == remote {
		b.log.Warn("the validator's private key is still in the home, though a remote signer signs with it; move it somewhere safe", "file", path)
	} else {
		b.log.Warn("the key in the home is not used, since a remote signer signs", "file", path)
	}
}

func (d *data) remoteSigner() metrics.Signer {
	if d.signer == nil {
		return metrics.Signer{}
	}
	return metrics.Signer{IsAway: d.signer.IsAway(), Failures: d.signer.Failures()}
}
