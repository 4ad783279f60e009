package rpc_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmtmath "github.com/cometbft/cometbft/libs/math"
	"github.com/cometbft/cometbft/light"
	"github.com/cometbft/cometbft/light/provider"
	lighthttp "github.com/cometbft/cometbft/light/provider/http"
	"github.com/cometbft/cometbft/rpc/core"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/api/rpc"
	"github.com/rowcast/rowcast/internal/comet"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/internal/testkit/forge"
)

// must fails the running test through a panic, which keeps a call on one line.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func failure[T any](_ T, err error) error { return err }

func hashOf(tx string) []byte { return types.Tx(tx).Hash() }

func (n *node) commitText(txs ...string) *chain.Block {
	n.t.Helper()
	var raw [][]byte
	for _, tx := range txs {
		raw = append(raw, []byte(tx))
	}
	return n.commit(raw...)
}

func withValidatorUpdates(s *setup) { s.genesis.AppState = []byte(`{"validator_updates":true}`) }

func setPower(validator int, power int64) string {
	key := chaintest.Key(validator).PubKey()
	return fmt.Sprintf("val=ed25519!%s!%d", base64.StdEncoding.EncodeToString(key[:]), power)
}

func TestEveryRouteOfCometBFTIsServed(t *testing.T) {
	_, list := startNode(t).raw(get, "/", "")
	for name := range new(core.Environment).GetRoutes() {
		if !strings.Contains(list, "\n/"+name+"\n") && !strings.Contains(list, "\n/"+name+"?") {
			t.Errorf("there is no route %s", name)
		}
	}
}

func TestCometBFTsClientReadsTheChain(t *testing.T) {
	n := startNode(t)
	c, ctx := n.comet, t.Context()
	equal(t, "height of the first validators", must(c.Validators(ctx, nil, nil, nil)).BlockHeight, 1)
	wantError(t, failure(c.Commit(ctx, nil)), "no blocks yet")
	id := n.commitText("a=1", "bad").ID()
	for range 21 {
		n.commit()
	}
	one, hash := new(int64(1)), id.Hash.String()

	equal(t, "header", must(c.Header(ctx, one)).Header.Hash().String(), hash)
	equal(t, "header by hash", must(c.HeaderByHash(ctx, id.Hash[:])).Header.Height, 1)
	equal(t, "block by hash", string(must(c.BlockByHash(ctx, id.Hash[:])).Block.Txs[1]), "bad")
	equal(t, "unknown header", must(c.HeaderByHash(ctx, hashOf("x"))).Header, nil)
	equal(t, "unknown block", must(c.BlockByHash(ctx, hashOf("x"))).Block, nil)

	results := must(c.BlockResults(ctx, one))
	equal(t, "results", fmt.Sprint(results.TxsResults[0].IsOK(), results.TxsResults[1].IsOK()), "true false")
	equal(t, "app hash", string(results.AppHash), string(must(c.Header(ctx, new(int64(2)))).Header.AppHash))

	metas := must(c.BlockchainInfo(ctx, 0, 0))
	equal(t, "range", fmt.Sprint(metas.LastHeight, metas.BlockMetas[0].Header.Height, len(metas.BlockMetas)), "22 22 20")
	equal(t, "transactions", must(c.BlockchainInfo(ctx, 1, 1)).BlockMetas[0].NumTxs, 2)
	wantError(t, failure(c.BlockchainInfo(ctx, 30, 0)), "min height 30 can't be greater than max height 22")
	wantError(t, failure(c.BlockchainInfo(ctx, -1, 0)), "non-negative")

	page := must(c.Validators(ctx, nil, new(2), new(1)))
	equal(t, "page", fmt.Sprint(page.BlockHeight, page.Count, page.Total, page.Validators[0].VotingPower), "23 1 2 3")
	wantError(t, failure(c.Validators(ctx, nil, new(3), new(1))), "page should be within [1, 2] range, given 3")
	params := must(c.ConsensusParams(ctx, one)).ConsensusParams
	equal(t, "parameters", string(params.Hash()), string(must(c.Header(ctx, one)).Header.ConsensusHash))
	equal(t, "application's height", must(c.ABCIInfo(ctx)).Response.LastBlockHeight, 22)
	equal(t, "chain", must(c.Genesis(ctx)).Genesis.ChainID, chaintest.ChainID)
	equal(t, "index", must(c.Status(ctx)).NodeInfo.Other.TxIndex, "on")
}

func TestALargeGenesisComesInChunks(t *testing.T) {
	genesis := chaintest.Genesis(1)
	genesis.AppState = []byte(`"` + strings.Repeat("x", 16<<20) + `"`)
	n := startNode(t, withBackend(func(b *rpc.Backend) { b.Genesis = genesis }))
	wantError(t, failure(n.comet.Genesis(t.Context())), "use the genesis_chunked API")
	wantError(t, failure(n.comet.GenesisChunked(t.Context(), 2)), "2 is invalid")
	last := must(n.comet.GenesisChunked(t.Context(), 1))
	equal(t, "chunk", fmt.Sprint(last.ChunkNumber, last.TotalChunks), "1 2")
	whole := must(cmtjson.Marshal(comet.Genesis(genesis)))
	equal(t, "data", last.Data, base64.StdEncoding.EncodeToString(whole[16<<20:]))
}

func TestCometBFTsLightClientFollowsAChangeOfValidators(t *testing.T) {
	n := startNode(t, withValidatorUpdates, func(s *setup) { s.genesis.Params.VoteExtensionsEnableHeight = 1 })
	n.commitText(setPower(0, 4), setPower(2, 3))
	for range 4 {
		n.commit()
	}
	ctx, source := t.Context(), lighthttp.NewWithClient(chaintest.ChainID, n.comet)
	first := must(source.LightBlock(ctx, 1))
	last, now := first, first.Time.Add(time.Hour)
	for height := int64(2); height <= 5; height++ {
		next := must(source.LightBlock(ctx, height))
		check(t, light.VerifyAdjacent(last.SignedHeader, next.SignedHeader, next.ValidatorSet, 2*time.Hour, now, 0))
		last = next
	}
	equal(t, "validators", last.ValidatorSet.Size(), 3)
	check(t, light.VerifyNonAdjacent(first.SignedHeader, first.ValidatorSet, last.SignedHeader, last.ValidatorSet,
		2*time.Hour, now, 0, cmtmath.Fraction{Numerator: 1, Denominator: 3}))
	equal(t, "error for a future height", failure(source.LightBlock(ctx, 9)), provider.ErrHeightTooHigh)
	equal(t, "the latest is canonical", must(n.comet.Commit(ctx, nil)).CanonicalCommit, false)
	equal(t, "an older one is canonical", must(n.comet.Commit(ctx, new(int64(4)))).CanonicalCommit, true)
}

// pruningStore loses height 1 just as it is read.
type pruningStore struct {
	rpc.Store
	pruned atomic.Int64
}

func (s *pruningStore) Base() int64 { return s.Store.Base() + s.pruned.Load() }

func (s *pruningStore) Block(int64) (*chain.Block, error) {
	s.pruned.Store(1)
	return nil, datastore.ErrNotFound
}

func TestAPrunedHeightIsExplainedEvenMidRequest(t *testing.T) {
	n := startNode(t, withBackend(func(b *rpc.Backend) { b.Store = &pruningStore{Store: b.Store} }))
	n.commit()
	n.commit()
	for _, route := range []string{"block", "header", "commit", "block_results", "validators", "consensus_params"} {
		_, body := n.raw(get, "/"+route+"?height=1", "")
		wantError(t, decode[reply](t, body).Error, "height 1 is not available, lowest height is 2")
	}
	equal(t, "blocks listed", len(must(n.comet.BlockchainInfo(t.Context(), 0, 0)).BlockMetas), 1)
}

func TestSearchesArePagedAndOrdered(t *testing.T) {
	n := startNode(t)
	c, ctx := n.comet, t.Context()
	n.commitText("a=1", "b=1")
	n.commit()
	n.commitText("a=2", "c=1", "d=1")
	txs := func(query string, page, size int, order string) string {
		res := must(c.TxSearch(ctx, query, true, &page, &size, order))
		text := fmt.Sprint(res.TotalCount)
		for _, tx := range res.Txs {
			text += fmt.Sprintf(" %s@%d/%d:%s", []byte(tx.Tx), tx.Height, tx.Index, tx.TxResult.Events[0].Attributes[1].Value)
		}
		return text
	}
	equal(t, "by key", txs("app.key='a'", 1, 0, ""), "2 a=1@1/0:a a=2@3/0:a")
	equal(t, "second page", txs("app.creator='rowcast'", 2, 2, "desc"), "5 a=2@3/0:a b=1@1/1:b")
	equal(t, "nothing", txs("app.key='z'", 1, 1, "asc"), "0")
	blocks := must(c.BlockSearch(ctx, "block.height>=2", nil, nil, ""))
	equal(t, "blocks", fmt.Sprint(blocks.TotalCount, blocks.Blocks[0].Block.Height, len(blocks.Blocks[0].Block.Txs)), "2 3 3")

	wantError(t, failure(c.TxSearch(ctx, "tx.height=1", false, new(2), nil, "")), "page should be within [1, 1] range")
	wantError(t, failure(c.TxSearch(ctx, "tx.height=1", false, nil, nil, "up")), "expected order_by")
	wantError(t, failure(c.TxSearch(ctx, "a.b='"+strings.Repeat("x", 512)+"'", false, nil, nil, "")), "maximum query length exceeded")
	wantError(t, failure(c.Tx(ctx, hashOf("x"), false)), fmt.Sprintf("tx (%X) not found", hashOf("x")))

	var many []string
	for i := range 101 {
		many = append(many, fmt.Sprint("k=", i))
	}
	n.commitText(many...)
	equal(t, "largest page", len(must(c.TxSearch(ctx, "tx.height=4", false, nil, new(1000), "")).Txs), 100)
}

func TestAHashWorksInEverySpellingAndTransport(t *testing.T) {
	n := startNode(t)
	tx := "a=0"
	for i := 0; !strings.Contains(base64.StdEncoding.EncodeToString(hashOf(tx)), "+"); i++ {
		tx = fmt.Sprint("a=", i)
	}
	n.commitText(tx)
	ws, hash := n.socket(), hashOf(tx)
	for _, text := range []string{
		fmt.Sprintf("%x", hash), fmt.Sprintf("%X", hash), fmt.Sprintf("0x%x", hash), fmt.Sprintf("0X%X", hash),
		base64.StdEncoding.EncodeToString(hash), base64.RawURLEncoding.EncodeToString(hash),
	} {
		call := callOf("tx", `{"prove":true,"hash":"`+text+`"}`)
		_, bare := n.raw(get, "/tx?hash="+text, "")
		_, quoted := n.raw(get, `/tx?hash="`+text+`"`, "")
		_, posted := n.raw(post, "/", call)
		_, searched := n.raw(post, "/", callOf("tx_search", `["tx.hash='`+text+`'"]`))
		for _, body := range []string{bare, quoted, posted, searched, ws.call(call)} {
			if !strings.Contains(body, fmt.Sprintf(`"hash":"%X"`, hash)) {
				t.Errorf("%s: got %s", text, body)
			}
		}
	}
}

func TestACommittedTransactionIsFoundHoweverFarTheIndexLags(t *testing.T) {
	t.Parallel()
	n := startNode(t, func(s *setup) { s.indexStalled = true })
	done := n.startCommit(t.Context(), "a=1")
	n.awaitPending(1)
	n.commit(n.pending()...)
	check(t, receive(t, done).err)
	errs := make(chan error, 2)
	go func() { errs <- failure(n.comet.Tx(t.Context(), hashOf("older"), false)) }()
	go func() { errs <- failure(n.comet.TxSearch(t.Context(), "tx.height=1", false, nil, nil, "")) }()
	equal(t, "height", must(n.comet.Tx(t.Context(), hashOf("a=1"), true)).Height, 1)
	for range cap(errs) {
		wantError(t, receive(t, errs), "the index has reached height 0 of 1")
	}
}

func TestTheMempoolAndTheFateOfEachTransactionAreShown(t *testing.T) {
	for _, indexed := range []bool{true, false} {
		n := startNode(t, withBackend(func(b *rpc.Backend) {
			if !indexed {
				b.Index = nil
			}
		}))
		c, ctx := n.comet, t.Context()
		status := func(tx string) string {
			_, body := n.raw(get, fmt.Sprintf("/tx_status?hash=%x", sha256.Sum256([]byte(tx))), "")
			var s rpc.TxStatus
			check(t, cmtjson.Unmarshal(decode[reply](t, body).Result, &s))
			return fmt.Sprintf("%s %d/%d failed:%t reason:%t", s.Status, s.Height, s.Index, s.Code != 0, s.Reason != "")
		}
		equal(t, "code of a check", must(c.CheckTx(ctx, []byte("a=1"))).IsOK(), true)
		equal(t, "code of a bad check", must(c.CheckTx(ctx, []byte("bad"))).IsOK(), false)
		equal(t, "checked", status("a=1"), "unknown 0/0 failed:false reason:false")
		for _, tx := range []string{"a=1", "b=2", "bad"} {
			must(c.BroadcastTxSync(ctx, []byte(tx)))
		}
		pending := must(c.UnconfirmedTxs(ctx, new(1)))
		equal(t, "pending", fmt.Sprint(pending.Count, pending.Total, pending.TotalBytes, " ", string(pending.Txs[0])), "1 2 6 a=1")
		equal(t, "number pending", must(c.NumUnconfirmedTxs(ctx)).Count, 2)
		equal(t, "refused", status("bad"), "rejected 0/0 failed:true reason:true")
		n.commitText("bad", "a=1")
		equal(t, "committed", status("a=1"), "committed 1/1 failed:false reason:false")
		equal(t, "failed", status("bad"), "committed 1/0 failed:true reason:true")
		equal(t, "waiting", status("b=2"), "pending 0/0 failed:false reason:false")
		if !indexed {
			wantError(t, failure(c.Tx(ctx, hashOf("a=1"), false)), "transaction indexing is disabled")
			wantError(t, failure(c.BlockSearch(ctx, "block.height=1", nil, nil, "")), "block indexing is disabled")
		}
	}
}

type evidenceFunc func(*chain.Evidence) error

func (f evidenceFunc) Add(e *chain.Evidence) error { return f(e) }

func doubleVote(c *chaintest.Chain) *chain.Evidence {
	return &chain.Evidence{
		VoteA: c.Vote(0, chain.Prevote, 0, chain.BlockID{}), VoteB: c.Vote(0, chain.Prevote, 0, chaintest.BlockID("b")),
		TotalVotingPower: 8, ValidatorPower: 5, Timestamp: c.State.LastTime,
	}
}

func TestEvidenceReachesThePoolUnchanged(t *testing.T) {
	added := make(chan *chain.Evidence, 1)
	n := startNode(t, withBackend(func(b *rpc.Backend) {
		b.Evidence = evidenceFunc(func(e *chain.Evidence) error {
			if e.ValidatorPower != 5 {
				return errors.New("wrong power")
			}
			added <- e
			return nil
		})
	}))
	ours := doubleVote(n.chain)
	send := func(change func(*types.DuplicateVoteEvidence)) (*coretypes.ResultBroadcastEvidence, error) {
		theirs := comet.Evidence(ours).(*types.DuplicateVoteEvidence)
		change(theirs)
		return n.comet.BroadcastEvidence(t.Context(), theirs)
	}
	res := must(send(func(*types.DuplicateVoteEvidence) {}))
	equal(t, "hash", bytes.Equal(res.Hash, comet.Evidence(ours).Hash()), true)
	equal(t, "evidence", receive(t, added).Hash(), ours.Hash())
	wantError(t, failure(send(func(e *types.DuplicateVoteEvidence) { e.ValidatorPower = 4 })), "failed to add evidence: wrong power")
	wantError(t, failure(send(func(e *types.DuplicateVoteEvidence) { e.VoteA.Signature = []byte{1} })), "signature has 1 bytes")
	wantError(t, failure(send(func(e *types.DuplicateVoteEvidence) { e.VoteB = nil })), "ValidateBasic failed")
	wantError(t, failure(n.comet.BroadcastEvidence(t.Context(), &types.LightClientAttackEvidence{})), "lacks its header")
	wantError(t, failure(n.comet.BroadcastEvidence(t.Context(), nil)), "no evidence was provided")
	wantError(t, failure(startNode(t).comet.BroadcastEvidence(t.Context(), comet.Evidence(ours))), "no evidence pool")
}

func TestEvidenceOfAnAttackByThousandsReachesThePool(t *testing.T) {
	added := make(chan *chain.Evidence, 1)
	n := startNode(t, withBackend(func(b *rpc.Backend) {
		b.Evidence = evidenceFunc(func(e *chain.Evidence) error {
			added <- e
			return nil
		})
	}))
	c := chaintest.New(t, slices.Repeat([]int64{1}, 4000)...)
	block, _ := c.Block()
	genuine := comet.LightBlock(&block.Header, &chain.Commit{}, c.State.Validators)
	forged := forge.Rival(genuine, 0)
	for i, v := range forged.ValidatorSet.Validators { // no signature is checked before the pool
		forged.Commit.Signatures[i] = types.CommitSig{
			BlockIDFlag: types.BlockIDFlagCommit, ValidatorAddress: v.Address, Timestamp: forged.Time.Add(123456789), Signature: make([]byte, 64),
		}
	}
	genuine.Commit = forged.Commit
	theirs := forge.Evidence(forged, genuine, genuine)
	res := must(n.comet.BroadcastEvidence(t.Context(), theirs))
	got := receive(t, added)
	equal(t, "hash", bytes.Equal(res.Hash, theirs.Hash()), true)
	equal(t, "culprits", len(got.Attack.Culprits), 4000)
	equal(t, "evidence", bytes.Equal(comet.Evidence(got).Bytes(), theirs.Bytes()), true)

	forged.AppHash = make([]byte, 1<<20)
	wantError(t, failure(n.comet.BroadcastEvidence(t.Context(), theirs)), "the limit is 4194304")
}

func TestStalledReadersOfLargeResponsesHoldUpOnlyLargeOnes(t *testing.T) {
	n := startNode(t, func(s *setup) { s.rpc.MaxLargeResponses = 1 })
	n.commitText("a=" + strings.Repeat("x", 1<<20))
	n.commit()
	large := callOf("block", "[1]")
	// The notification's turn must come back, though nothing is written.
	batch := `[{"method":"block","params":[1]}` + strings.Repeat(","+large, 100) + "]"
	stalled := must(n.http.Post(n.url("/"), "", strings.NewReader(batch))) //nolint:bodyclose // it is closed below, which must hides from the linter
	defer stalled.Body.Close()

	// The batch gives up its turn between calls, until the connection is full.
	for route, call := range map[string]func(context.Context) error{
		"block":      func(ctx context.Context) error { return failure(n.comet.Block(ctx, new(int64(1)))) },
		"abci_query": func(ctx context.Context) error { return failure(n.comet.ABCIQuery(ctx, "", []byte("a"))) },
	} {
		for deadline, waited := time.Now().Add(patience), false; !waited; {
			if time.Now().After(deadline) {
				t.Fatalf("large responses of %s never had to wait", route)
			}
			brief, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
			waited = errors.Is(call(brief), context.DeadlineExceeded)
			cancel()
		}
	}
	equal(t, "small block", must(n.comet.Block(t.Context(), nil)).Block.Height, 2)
	check(t, stalled.Body.Close())
	equal(t, "large block", len(must(n.comet.Block(t.Context(), new(int64(1)))).Block.Txs), 1)
}

func TestExtraHandlersAreServedBesideTheRoutes(t *testing.T) {
	echo := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.URL.Path) })
	var backend rpc.Backend
	n := startNode(t, withBackend(func(b *rpc.Backend) {
		b.Handlers = map[string]http.Handler{"/metrics": echo, "/ui/": echo}
		backend = *b
	}))
	for path, want := range map[string]string{"/metrics": "/metrics", "/ui": "/ui/", "/ui/a.js": "/ui/a.js", "/health": `{"jsonrpc":"2.0","id":-1,"result":{}}`} {
		_, body := n.raw(get, path, "")
		equal(t, path, body, want)
	}
	cfg := rpc.DefaultConfig()
	cfg.Listen = "127.0.0.1:0"
	for _, path := range []string{"", "/", "//", "ui", "/status", "/websocket", "/{x}"} {
		backend.Handlers = map[string]http.Handler{path: echo}
		wantError(t, failure(newServer(cfg, backend, nil)), "cannot serve a handler")
	}
}

func FuzzParameters(f *testing.F) {
	n := startNode(f, func(s *setup) { s.rpc.CommitTimeout = time.Millisecond })
	n.commitText("a=1")
	evidence := string(must(cmtjson.Marshal(comet.Evidence(doubleVote(n.chain)))))
	for name := range new(core.Environment).GetRoutes() {
		f.Add(name, `["1","2",3]`, "height=1&page=9223372036854775807&chunk=-1")
	}
	f.Add("tx_search", `{"query":"app.key>1.2.3 AND tx.height<=9"}`, `query="tx.hash EXISTS"`)
	f.Add("tx_status", fmt.Sprintf(`["%x"]`, hashOf("a=1")), "hash=0x00")
	f.Add("broadcast_evidence", "["+evidence+"]", `evidence={"type":"tendermint/DuplicateVoteEvidence","value":null}`)
	f.Add("broadcast_evidence", `[{"type":"tendermint/LightClientAttackEvidence","value":{"ByzantineValidators":[null],`+
		`"ConflictingBlock":{"signed_header":{"header":{},"commit":{}},"validator_set":{"validators":[null]}}}}]`,
		`evidence={"type":"tendermint/LightClientAttackEvidence","value":null}`)
	f.Add("broadcast_evidence", `[{"type":"tendermint/PubKeyEd25519","value":""}]`, "evidence=null")
	f.Fuzz(func(t *testing.T, route, params, form string) {
		bodies := map[string]string{"/": callOf(route, params)}
		if route != "" && strings.Trim(route, "abcdefghijklmnopqrstuvwxyz_") == "" {
			bodies["/"+route] = form
		}
		for path, body := range bodies {
			resp := must(n.http.Post(n.url(path), "application/x-www-form-urlencoded", strings.NewReader(body))) //nolint:bodyclose // it is closed below, which must hides from the linter
			var answer bytes.Buffer
			must(answer.ReadFrom(resp.Body))
			check(t, resp.Body.Close())
			if answer.Len() > 0 && !json.Valid(answer.Bytes()) || strings.Contains(answer.String(), "the call panicked") {
				t.Errorf("%s %s: got %s", path, body, &answer)
			}
		}
	})
}
