package rpc_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/api/jsonrpc"
)

// scriptedApp gives the events that a test has chosen: those of each height, and of its one transaction.
type scriptedApp struct {
	abci.Application
	events [][]abci.Event
}

func (a scriptedApp) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	res, err := a.Application.FinalizeBlock(ctx, req)
	if err == nil {
		res.Events, res.TxResults[0].Events = a.events[req.Height-1], a.events[req.Height-1]
	}
	return res, err
}

func TestAQueryMeansWhatCometBFTsDoesInSubscriptionsAndBothSearches(t *testing.T) {
	values := []string{
		"5", "05", "005stake", "5stake", "5.0", "5.", "5.00x", "50", "5,6", "1000stake", "1.5", "1.50", "1.5atom", "1.55", "15", "0", "00", "0.5", "0x10",
		"-3", "+5", " 5", ".5", "5e3", "", "ann", "18446744073709551617", "18446744073709551616", "5" + strings.Repeat("x", 600), strings.Repeat("0", 200) + "5",
		"2026-01-02", "2026-01-02T03:00:00Z", "2026-01-02T04:00:00+01:00",
	}
	conditions := []string{
		"pay EXISTS", "pay.sub EXISTS", "pa EXISTS", "pay=''", "pay='ann'", "pay.n EXISTS", "pay.n CONTAINS '5'", "pay.n='5'", "pay.n=''", "fee.n='ann'",
		"pay.n=DATE 2026-01-02", "pay.n=TIME 2026-01-02T03:00:00Z", "pay.n<TIME 2027-01-01T00:00:00Z", "tm.event='KIND'", "tm.event='Vote'", "tm EXISTS",
		"HEIGHT>20", "HEIGHT<=7.5", "HEIGHT=3", "HEIGHT='3'", "HEIGHT='03'", "HEIGHT EXISTS", "HEIGHT CONTAINS '1'",
	}
	for _, op := range []string{"=", "<", ">="} {
		for _, number := range []string{"5", "05.0", "1.5", "0", "0.5", "1000", "18446744073709551617"} {
			conditions = append(conditions, "pay.n"+op+number)
		}
	}
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(from []string) string { return from[random.IntN(len(from))] }
	queries := slices.Clone(conditions)
	for range 100 {
		queries = append(queries, pick(conditions)+" AND "+pick(conditions))
	}
	hash := fmt.Sprintf("tx.hash='%X'", hashOf("k=0"))
	queries = append(queries, hash, hash+" AND pay.n=5", hash+" AND pay.n=77", hash+" AND HEIGHT=2", "tx.hash EXISTS")
	slices.Sort(queries)
	queries = slices.Compact(queries)

	// No two events have the type that most conditions are on, where a search asks more.
	script := make([][]abci.Event, 2*len(values))
	event := func(kind, key, value string) abci.Event {
		return abci.Event{Type: kind, Attributes: []abci.EventAttribute{{Key: key, Value: value, Index: true}}}
	}
	for i, value := range values {
		script[i] = []abci.Event{event("pay", "n", value)}
		script[len(values)+i] = []abci.Event{event("fee", "n", value), event("pay", pick([]string{"n", "sub.n"}), pick(values)), event("fee", "n", pick(values))}
	}
	n := startNode(t, func(s *setup) {
		s.rpc.MaxSubscriptionsPerClient = 3 * len(queries)
		s.app = func(app abci.Application) abci.Application { return scriptedApp{app, script} }
	})
	kinds := map[string]string{types.EventTx: types.TxHeightKey, types.EventNewBlock: types.BlockHeightKey}
	spell := func(q, kind string) string {
		return strings.NewReplacer("KIND", kind, "HEIGHT", kinds[kind]).Replace(q)
	}
	ws := n.socket()
	for kind := range kinds {
		for _, q := range queries {
			equal(t, q, ws.change("subscribe", "tm.event='"+kind+"' AND "+spell(q, kind)), "")
		}
	}
	equal(t, "subscribing", ws.change("subscribe", "tm.event='Polka'"), "")
	for i := range script {
		n.commitText(fmt.Sprint("k=", i))
	}
	n.server.OnEvent(consensus.Event{Kind: types.EventPolka})
	heard := make(map[string][]int64)
	for e := ws.event(); e.Query != "tm.event='Polka'"; e = ws.event() {
		if tx, ok := e.Data.(types.EventDataTx); ok {
			heard[e.Query] = append(heard[e.Query], tx.Height)
		} else {
			heard[e.Query] = append(heard[e.Query], e.Data.(types.EventDataNewBlock).Block.Height)
		}
	}

	for kind, heightTag := range kinds {
		for _, q := range queries {
			q = spell(q, kind)
			var want []int64
			for i, events := range script {
				all := map[string][]string{types.EventTypeKey: {kind}, heightTag: {fmt.Sprint(i + 1)}}
				if kind == types.EventTx {
					all[types.TxHashKey] = []string{fmt.Sprintf("%X", hashOf(fmt.Sprint("k=", i)))}
				}
				for _, e := range events {
					tag := e.Type + "." + e.Attributes[0].Key
					all[tag] = append(all[tag], e.Attributes[0].Value)
				}
				if must(query.MustCompile(q).Matches(all)) {
					want = append(want, int64(i+1))
				}
			}
			equal(t, kind+" subscription to "+q, fmt.Sprint(heard["tm.event='"+kind+"' AND "+q]), fmt.Sprint(want))
			if found, err := n.search(kind, q); strings.Contains(q, heightTag+" CONTAINS") && err != nil {
				wantError(t, err, "can only be compared with a number")
			} else {
				equal(t, kind+" search for "+q, fmt.Sprint(found, err), fmt.Sprint(want, nil))
			}
		}
	}
}

// search gives the heights of the transactions or blocks that match.
func (n *node) search(kind, q string) (heights []int64, err error) {
	route := "block_search"
	if kind == types.EventTx {
		route = "tx_search"
	}
	_, body := n.raw(post, "/", callOf(route, fmt.Sprintf(`{"query":%q,"per_page":100,"order_by":"asc"}`, q)))
	type placed struct {
		Height int64 `json:",string"`
	}
	r := decode[struct {
		Error  *jsonrpc.Error
		Result struct {
			Txs    []placed
			Blocks []struct{ Block struct{ Header placed } }
		}
	}](n.t, body)
	if r.Error != nil {
		return nil, r.Error
	}
	for _, tx := range r.Result.Txs {
		heights = append(heights, tx.Height)
	}
	for _, b := range r.Result.Blocks {
		heights = append(heights, b.Block.Header.Height)
	}
	return heights, nil
}
