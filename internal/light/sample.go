package light

import (
	"context"
	"crypto/sha256"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// maxSpread is how many peers share a block's samples at first.
const maxSpread = 4

var errNoHolder = errors.New("no peer that answers has reached this height")

// leastWithheld is the fewest shares whose loss can prevent the rebuilding of a
// square of width k: k+1 in each of k+1 rows.
func leastWithheld(k int) int { return (k + 1) * (k + 1) }

// confidence is the chance that at least one of that many distinct random
// shares would be missing, if the square could not be rebuilt.
func confidence(k, samples int) float64 {
	fooled := 1.0
	for i := range samples {
		fooled *= max(0, 1-float64(leastWithheld(k))/float64(4*k*k-i))
	}
	return 1 - fooled
}

// chooseCells picks distinct cells that nobody can foresee without the secret.
// They are the same after a restart, so a withholder gets no second draw. A
// small square needs fewer than wanted for certainty.
func chooseCells(secret [32]byte, id chain.BlockID, wanted int) []protocols.Cell {
	random := rand.New(rand.NewChaCha8(sha256.Sum256(append(secret[:], id.Hash[:]...))))
	k := id.Data.Width()
	var cells []protocols.Cell
	for len(cells) < min(wanted, 4*k*k-leastWithheld(k)+1) {
		if c := (protocols.Cell{Row: random.IntN(2 * k), Column: random.IntN(2 * k)}); !slices.Contains(cells, c) {
			cells = append(cells, c)
		}
	}
	return cells
}

// sampler judges whether blocks are available. It is safe for concurrent use.
type sampler struct {
	o      Options
	peers  *peers
	alarm  *alarm
	secret [32]byte
	empty  chain.DataID // the square of a block with no transactions
}

// sampling is the work on one block.
type sampling struct {
	*sampler
	height int64
	data   chain.DataID

	mu      sync.Mutex
	missing []protocols.Cell
	givers  map[peer.ID]bool
}

// sample fails only when ctx ends. With no peer to ask it waits, since that
// says nothing about the block.
func (s *sampler) sample(ctx context.Context, c *checkpoint) (Report, error) {
	id := c.Commit.BlockID
	report := Report{First: c.height, Height: c.height, Hash: id.Hash, Width: id.Data.Width(), Verdict: Available, Confidence: 1}
	if id.Data == s.empty {
		return report, nil
	}
	cells := chooseCells(s.secret, id, s.o.Samples)
	work := &sampling{sampler: s, height: c.height, data: id.Data, missing: slices.Clone(cells), givers: map[peer.ID]bool{}}
	work.spread(ctx, cells)
	verdict, err := work.insist(ctx)
	report.Verdict, report.Confidence = verdict, 0
	report.Samples, report.Missing, report.Peers = len(cells), len(work.missing), len(work.givers)
	if verdict == Available {
		report.Confidence = confidence(report.Width, len(cells))
	}
	return report, err
}

// spread asks several peers at once, each for a part of the cells.
func (s *sampling) spread(ctx context.Context, cells []protocols.Cell) {
	ids, good := s.peers.list()
	parts := min(good, maxSpread, len(cells))
	var asking sync.WaitGroup
	for i, id := range ids[:parts] {
		asking.Go(func() {
			_, _ = s.fetch(ctx, id, cells[i*len(cells)/parts:(i+1)*len(cells)/parts]) // insist asks again
		})
	}
	asking.Wait()
}

// insist asks every peer for what is missing, again and again, until there is a verdict.
func (s *sampling) insist(ctx context.Context) (Verdict, error) {
	var waiting, refused, lost stall
	for len(s.missing) > 0 {
		asked, holders, pruners := s.askAll(ctx)
		if holders == 0 {
			refused = stall{}
		}
		switch {
		case len(s.missing) == 0:
			return Available, nil
		case ctx.Err() != nil:
			return "", ctx.Err()
		case holders > 0:
			if refused.lasted() >= s.o.Patience {
				return Withheld, nil
			}
		case pruners > 0:
			if pruners == asked || lost.lasted() >= s.o.Patience {
				return Pruned, nil
			}
		case asked == 0:
			s.alarm.raise(&waiting, "cannot sample a block", s.height, errNoPeers)
		default:
			s.alarm.raise(&waiting, "cannot sample a block", s.height, errNoHolder)
		}
		if err := sleep(ctx, waiting.backoff()); err != nil {
			return "", err
		}
	}
	return Available, nil
}

// askAll counts the peers that it asked, those that claim to have the block and
// yet left shares missing, and those that have pruned it.
func (s *sampling) askAll(ctx context.Context) (asked, holders, pruners int) {
	ids, _ := s.peers.list()
	for _, id := range ids {
		served, err := s.fetch(ctx, id, slices.Clone(s.missing))
		if len(s.missing) == 0 {
			break
		}
		if err != nil {
			// Silence is withholding only if the peer answers other questions.
			answer, err := s.peers.headers(ctx, id, s.height, 0)
			if served = answer.SyncStatus; err != nil {
				continue
			}
		}
		if s.height < served.Base {
			pruners++
		} else if s.height <= served.Height {
			holders++
		}
	}
	return len(ids), holders, pruners
}

// fetch asks one peer for cells, and returns the range that it claims to serve.
func (s *sampling) fetch(ctx context.Context, id peer.ID, cells []protocols.Cell) (served protocols.SyncStatus, err error) {
	for batch := range slices.Chunk(cells, protocols.MaxSharesCount) {
		answer, err := s.peers.ask(ctx, id, protocols.SharesRequest{Query: protocols.QueryShares, Height: s.height, Data: s.data, Cells: batch})
		if err != nil {
			return served, err
		}
		served = answer.SyncStatus
		s.mu.Lock()
		for i, proof := range answer.Proofs {
			if len(proof) > 0 {
				s.missing = slices.DeleteFunc(s.missing, func(c protocols.Cell) bool { return c == batch[i] })
				s.givers[id] = true
			}
		}
		s.mu.Unlock()
	}
	return served, nil
}
