package host

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/rowcast/rowcast/internal/durable"
)

const (
	// maxSavedPeers is small so that a restart spends little time on dead
	// addresses. A seed saves its whole book.
	maxSavedPeers     = 64
	maxPeersFileBytes = 8 << 20

	// The wait between saves doubles, so that a young node soon has a file.
	firstSaveWait = time.Second
	maxSaveWait   = time.Minute
)

// savedPeers is the content of the peers file.
type savedPeers struct {
	ChainID string          `json:"chain_id"`
	Peers   []peer.AddrInfo `json:"peers"`
	// These let a partition heal even if every node restarts while it lasts.
	Linked []peer.ID       `json:"linked,omitempty"`
	Lost   []peer.AddrInfo `json:"lost,omitempty"`
}

// peersFile is the state of saving.
type peersFile struct {
	loaded  int // peers read at the start
	wait    time.Duration
	next    time.Time
	writing bool
	written []byte // belongs to the task while writing
}

func (p *peering) loadPeers() {
	if p.cfg.PeersFile == "" {
		return
	}
	saved, err := readPeers(p.cfg.PeersFile, p.cfg.ChainID)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		p.logger.Warn("ignoring the saved peers", "file", p.cfg.PeersFile, "err", err)
	}
	peers := slices.Concat(saved.Peers, saved.Lost)
	for i, info := range peers[:min(len(peers), maxContacts+maxLost)] {
		if info.ID != "" && info.ID != p.ID() {
			p.book.add(peer.AddrInfo{ID: info.ID, Addrs: savable(info.Addrs)}, met)
			p.file.loaded++
		}
		if c := p.book[info.ID]; c != nil {
			c.stayed, c.failed = true, i >= len(saved.Peers)
		}
	}
	for _, id := range saved.Linked {
		if c := p.book[id]; c != nil {
			c.linked = true
		}
	}
}

func readPeers(path, chainID string) (savedPeers, error) {
	f, err := os.Open(path)
	if err != nil {
		return savedPeers{}, err
	}
	defer f.Close()
	var saved savedPeers
	if err := json.NewDecoder(io.LimitReader(f, maxPeersFileBytes)).Decode(&saved); err != nil {
		return savedPeers{}, fmt.Errorf("the file is damaged: %w", err)
	}
	if saved.ChainID != chainID {
		return savedPeers{}, fmt.Errorf("they are of chain %q", saved.ChainID)
	}
	return saved, nil
}

func (p *peering) saveIfDue(ctx context.Context) {
	f := &p.file
	if p.cfg.PeersFile == "" || f.writing || !p.due(f.next) {
		return
	}
	f.wait = min(max(2*f.wait, firstSaveWait), maxSaveWait)
	f.next, f.writing = p.now.Add(f.wait), true
	peers := p.peersToSave()
	p.tasks.spawn(ctx, func() func() {
		p.save(peers)
		return func() { f.writing = false }
	})
}

// saveAtExit runs once every task has ended.
func (p *peering) saveAtExit() {
	if p.cfg.PeersFile != "" {
		p.now = time.Now()
		p.note(p.neighbours())
		p.save(p.peersToSave())
	}
}

// peersToSave returns the peers seen last and the lost ones, in an order that seldom changes.
func (p *peering) peersToSave() savedPeers {
	var known []*contact
	for _, c := range p.book {
		if (c.standing == met || !c.seen.IsZero()) && !p.gate.private.has(c.ID) {
			known = append(known, c)
		}
	}
	slices.SortFunc(known, func(a, b *contact) int { return cmp.Or(b.seen.Compare(a.seen), cmp.Compare(a.ID, b.ID)) })
	limit := maxSavedPeers
	if p.cfg.Seed {
		limit = maxContacts
	}
	saved := savedPeers{ChainID: p.cfg.ChainID}
	for _, c := range known {
		info := peer.AddrInfo{ID: c.ID, Addrs: savable(c.Addrs)}
		if len(info.Addrs) == 0 || p.gate.banned(c.ID) {
			continue
		}
		if c.lost() {
			saved.Lost = append(saved.Lost, info)
		}
		if len(saved.Peers) < limit {
			saved.Peers = append(saved.Peers, info)
			if c.linked {
				saved.Linked = append(saved.Linked, c.ID)
			}
		}
	}
	byID := func(a, b peer.AddrInfo) int { return cmp.Compare(a.ID, b.ID) }
	slices.SortFunc(saved.Peers, byID)
	slices.SortFunc(saved.Lost, byID)
	slices.Sort(saved.Linked)
	return saved
}

// savable picks a few addresses that can be read back from their text, so
// that no peer can spoil the file with its own.
func savable(addrs []multiaddr.Multiaddr) []multiaddr.Multiaddr {
	var kept []multiaddr.Multiaddr
	for _, addr := range addrs {
		if _, err := multiaddr.NewMultiaddr(addr.String()); err == nil && len(kept) < maxAddrsPerPeer && len(addr.Bytes()) <= maxAddrBytes {
			kept = append(kept, addr)
		}
	}
	slices.SortFunc(kept, multiaddr.Multiaddr.Compare)
	return kept
}

func (p *peering) save(saved savedPeers) {
	if len(saved.Peers) == 0 {
		return // old addresses are better than none
	}
	data, err := json.MarshalIndent(saved, "", "  ")
	if err == nil && !bytes.Equal(data, p.file.written) {
		err = durable.WriteFile(p.cfg.PeersFile, data, 0o600)
	}
	if err != nil {
		p.logger.Warn("cannot save the known peers", "file", p.cfg.PeersFile, "err", err)
		return
	}
	p.file.written = data
}
