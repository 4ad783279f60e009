package mempool

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sort"
	"strings"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/mempool/exchange"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols"
)

// sim runs real pools on one goroutine in virtual time. It pulls from an
// exchange only when that has asked for it, so a lost wake-up shows.
type sim struct {
	t      *testing.T
	state  chain.State
	now    time.Time
	events []event // by time
	nodes  []*simNode
	nonces map[byte]int
}

type event struct {
	at time.Time
	do func()
}

// simNode's application takes each client's transactions only in their order.
type simNode struct {
	*Pool
	committed, checked map[byte]int // the next nonce of each client
	height             int64
	refusals           int

	ends   []*end
	tamper func(*protocols.MempoolFrame) // with what it sends
	banned error                         // by a peer

	bodies, listed int  // received, and listed in what it received
	pushed         int  // of the bodies
	isOld          bool // it knows nothing of pushes, like the last release
}

// end is one side of a session.
type end struct {
	node   *simNode
	other  *end
	peer   *exchange.Peer
	delay  time.Duration
	byte   time.Duration // the time to send one
	freeAt time.Time
	queued time.Duration // the longest that a frame waited for the link
	woken  bool
	alarm  time.Time
	closed bool
}

func newSim(t *testing.T, nodes int, change func(*Config)) *sim {
	s := &sim{t: t, state: chaintest.New(t, 1).State, now: time.Unix(1e9, 0), nonces: map[byte]int{}}
	cfg := DefaultConfig()
	if change != nil {
		change(&cfg)
	}
	for range nodes {
		n := &simNode{committed: map[byte]int{}, checked: map[byte]int{}}
		n.Pool = New(cfg, appFunc(n.check), nil)
		n.SetState(s.state)
		s.nodes = append(s.nodes, n)
	}
	return s
}

func nonceOf(tx []byte) (nonce int) {
	for _, digit := range tx[1:7] {
		nonce = 10*nonce + int(digit-'0')
	}
	return nonce
}

func (n *simNode) check(_ context.Context, req *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	if req.Tx[0] == '*' { // any order will do
		return &abci.ResponseCheckTx{}, nil
	}
	if nonceOf(req.Tx) != n.checked[req.Tx[0]] {
		n.refusals++
		return &abci.ResponseCheckTx{Code: 1}, nil
	}
	n.checked[req.Tx[0]]++
	return &abci.ResponseCheckTx{}, nil
}

// submit brings a client's next transactions to a node, until one is refused.
func (s *sim) submit(n *simNode, client byte, count, size int) (txs [][]byte, err error) {
	for range count {
		tx := fmt.Appendf(nil, "%c%06d%s", client, s.nonces[client], strings.Repeat(".", size-7))
		res, err := n.CheckTx(s.t.Context(), tx)
		if err != nil {
			return txs, err
		}
		if !res.IsOK() {
			s.t.Fatalf("%.7s was refused where it entered", tx)
		}
		s.nonces[client]++
		txs = append(txs, tx)
	}
	return txs, nil
}

func (s *sim) send(n *simNode, client byte, count, size int) [][]byte {
	s.t.Helper()
	txs, err := s.submit(n, client, count, size)
	must(s.t, err)
	return txs
}

func (s *sim) commit(n *simNode, code uint32, txs ...[]byte) {
	n.height++
	state := s.state
	state.LastHeight = n.height
	must(s.t, n.Update(s.t.Context(), state, hashesOf(txs), slices.Repeat([]*abci.ExecTxResult{{Code: code}}, len(txs)), func() error {
		for _, tx := range txs {
			if tx[0] != '*' && nonceOf(tx) != n.committed[tx[0]] {
				s.t.Fatalf("%.7s was committed in place of %d", tx, n.committed[tx[0]])
			}
			n.committed[tx[0]]++
		}
		clear(n.checked)
		for client, nonce := range n.committed {
			n.checked[client] = nonce
		}
		return nil
	}))
}

func (s *sim) connect(a, b *simNode, delay time.Duration) *end {
	ends := [2]*end{{node: a}, {node: b}}
	for i, e := range ends {
		e.other, e.delay, e.woken = ends[1-i], delay, true
		e.peer = e.node.exchange.Connect(e.other.node.salt, func() { e.woken = true })
		e.node.ends = append(e.node.ends, e)
	}
	return ends[0]
}

func (s *sim) connectAll(nodes []*simNode, delay time.Duration) {
	for i, a := range nodes {
		for _, b := range nodes[:i] {
			s.connect(a, b, delay)
		}
	}
}

func (e *end) close() {
	for _, e := range []*end{e, e.other} {
		if !e.closed {
			e.closed = true
			e.node.exchange.Disconnect(e.peer)
		}
	}
}

func (s *sim) at(at time.Time, do func()) {
	i := sort.Search(len(s.events), func(i int) bool { return s.events[i].at.After(at) })
	s.events = slices.Insert(s.events, i, event{at, do})
}

func (s *sim) run(d time.Duration) {
	until := s.now.Add(d)
	for s.settle(); len(s.events) > 0 && !s.events[0].at.After(until); s.settle() {
		next := s.events[0]
		s.events, s.now = s.events[1:], next.at
		next.do()
	}
	s.now = until
}

func (s *sim) settle() {
	for busy := true; busy; {
		busy = false
		for _, n := range s.nodes {
			if len(n.fetched) > 0 {
				<-n.fetched
				n.admitFetched()
				busy = true
			}
			for _, e := range n.ends {
				if e.woken && !e.closed {
					s.write(e)
					busy = true
				}
			}
		}
	}
}

func (s *sim) write(e *end) {
	for e.woken = false; ; {
		f, again, err := e.node.exchange.Next(e.peer, s.now)
		switch {
		case err != nil:
			e.close()
		case f != nil:
			if e.node.isOld {
				f.Allowance = 0
			}
			if e.node.tamper != nil {
				e.node.tamper(f)
			}
			s.transmit(e, f)
			continue
		case !again.IsZero() && !again.After(s.now):
			s.t.Fatal("an alarm is set for the past")
		case !again.Equal(e.alarm):
			if e.alarm = again; !again.IsZero() {
				s.at(again, func() { e.woken = e.woken || e.alarm.Equal(again) })
			}
		}
		return
	}
}

func (s *sim) transmit(from *end, f *protocols.MempoolFrame) {
	if from.freeAt.Before(s.now) {
		from.freeAt = s.now
	}
	from.queued = max(from.queued, from.freeAt.Sub(s.now))
	hashes, pushed := exchange.Hashes(nil, f), pushedIn(f)
	if size := len(slices.Concat(pushed...)); from.node.tamper == nil &&
		(size > protocols.MaxBatchBytes || len(pushed) > protocols.MaxBatchTxs || len(pushed) > 0 && f.Answer) {
		s.t.Fatalf("a frame pushes %d transactions of %d bytes, and answers with %d", len(pushed), size, len(f.Txs))
	}
	for _, tx := range slices.Concat(pushed, f.Txs) {
		from.freeAt = from.freeAt.Add(time.Duration(len(tx)) * from.byte)
	}
	s.at(from.freeAt.Add(from.delay), func() {
		to := from.other
		if to.closed {
			return
		}
		to.node.bodies += len(hashes)
		to.node.pushed += len(pushed)
		for _, b := range slices.Concat(f.Offers, f.Lists) {
			to.node.listed += len(b.IDs)
		}
		if to.node.isOld {
			if f.Allowance = 0; from.node.tamper == nil && slices.ContainsFunc(f.Offers, func(b protocols.TxBatch) bool { return b.Txs != nil || b.Origin != 0 }) {
				s.t.Fatal("a node that knows nothing of pushes got one, or an origin")
			}
		}
		if err := to.node.exchange.Receive(to.peer, f, hashes, s.now); err != nil {
			if from.node.tamper == nil || !errors.Is(err, protocols.ErrInvalid) {
				s.t.Fatalf("an honest node's frame: %v", err)
			}
			from.node.banned = cmp.Or(from.node.banned, err)
			to.close()
		}
	})
}

// tag is what names the node as an origin.
func (n *simNode) tag() uint32 { return uint32(n.ids.ID(&chain.Hash{})) }

func pushedIn(f *protocols.MempoolFrame) (txs [][]byte) {
	for _, b := range f.Offers {
		txs = append(txs, b.Txs...)
	}
	return txs
}

func (s *sim) expect(what string, got, want int) {
	s.t.Helper()
	if got != want {
		s.t.Errorf("%s: %d, want %d", what, got, want)
	}
}
