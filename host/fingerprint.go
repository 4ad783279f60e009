package host

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
)

// A fingerprint is the first 20 bytes of the SHA-256 of an Ed25519 key, which is how
// CometBFT names a node. It is held as a peer.ID, a multihash that no key yields. So a
// dial to one fails in the handshake, which by then has shown the peer's key. If the
// key fits, its real ID takes the fingerprint's place, and the next dial proves it.
const (
	fingerprintBytes  = 20
	fingerprintPrefix = "\x12\x14" // SHA-256, cut to 20 bytes
)

// The wait before Config.Known is tried again doubles from the first to the last.
const (
	firstRecall = 2 * time.Second
	maxRecall   = 5 * time.Minute
)

func parseFingerprint(text string) (_ peer.ID, ok bool) {
	digest, err := hex.DecodeString(text)
	return peer.ID(fingerprintPrefix + string(digest)), err == nil && len(digest) == fingerprintBytes
}

func isFingerprint(id peer.ID) bool {
	return len(id) == len(fingerprintPrefix)+fingerprintBytes && strings.HasPrefix(string(id), fingerprintPrefix)
}

// fingerprintOf returns id itself unless it holds an Ed25519 key.
func fingerprintOf(id peer.ID) peer.ID {
	key, err := id.ExtractPublicKey()
	if err != nil || key.Type() != crypto.Ed25519 {
		return id
	}
	raw, err := key.Raw()
	if err != nil {
		return id
	}
	digest := sha256.Sum256(raw)
	return peer.ID(fingerprintPrefix + string(digest[:fingerprintBytes]))
}

// asWritten gives an ID as an operator would write it.
func asWritten(id peer.ID) string {
	if isFingerprint(id) {
		return hex.EncodeToString([]byte(id[len(fingerprintPrefix):]))
	}
	return id.String()
}

// peerSet holds peers by their IDs or their fingerprints.
type peerSet map[peer.ID]bool

func (s peerSet) has(id peer.ID) bool { return len(s) > 0 && (s[id] || s[fingerprintOf(id)]) }

// recognise puts a peer's ID in the place of its fingerprint, if the book has that.
func (p *peering) recognise(id peer.ID) {
	c := p.book[fingerprintOf(id)]
	if c == nil || c.ID == id {
		return
	}
	if c.configured() {
		p.recognised[c.ID] = id
		p.configure()
	} else {
		delete(p.book, c.ID)
		p.book.add(peer.AddrInfo{ID: id, Addrs: c.Addrs}, hearsay)
	}
	p.libp2p.Peerstore().ClearAddrs(c.ID)
}

// judgeHandshake takes the failure of a dial to a fingerprint. It returns nil if that has
// shown the right key, and else the failure in the operator's terms.
func (p *peering) judgeHandshake(c *contact, err error) error {
	failure, ok := errors.AsType[*swarm.DialError](err)
	if !ok || len(failure.DialErrors) == 0 {
		return fmt.Errorf("cannot reach %s at %v: %w", asWritten(c.ID), c.Addrs, err)
	}
	var causes []error
	for _, try := range failure.DialErrors {
		cause := try.Cause
		switch shown, ok := errors.AsType[sec.ErrPeerIDMismatch](cause); {
		case ok && fingerprintOf(shown.Actual) == c.ID:
			p.recognise(shown.Actual)
			return nil
		case ok:
			actual := asWritten(fingerprintOf(shown.Actual))
			cause = fmt.Errorf("the node there has the ID %s", actual)
			if c.configured() && !c.mistaken {
				c.mistaken = true
				p.logger.Warn("a configured peer's address leads to a node with another ID", "address", try.Address, "want", asWritten(c.ID), "got", actual)
			}
		case strings.Contains(cause.Error(), "failed to negotiate security protocol"):
			cause = fmt.Errorf("%w; does it still run CometBFT?", cause)
		}
		causes = append(causes, fmt.Errorf("cannot reach %s at %s: %w", asWritten(c.ID), try.Address, cause))
	}
	return errors.Join(causes...)
}

// recallKnown puts Config.Known in the book, which forgets hearsay after a few dials,
// whenever the host is still short of peers.
func (p *peering) recallKnown(short int) {
	if len(p.cfg.Known) == 0 || short == 0 || !p.due(p.nextRecall) {
		return
	}
	p.recallWait = min(max(2*p.recallWait, firstRecall), maxRecall)
	p.nextRecall = p.now.Add(p.recallWait)
	p.due(p.nextRecall)
	have := peerSet{p.ID(): true, fingerprintOf(p.ID()): true}
	for id := range p.book {
		have[fingerprintOf(id)] = true
	}
	for _, info := range p.cfg.Known {
		if !have[info.ID] {
			p.book.add(info, hearsay)
		}
	}
}
