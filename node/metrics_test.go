package node

import (
	"io"
	"net/http"
	"regexp"
	"strconv"
	"testing"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/proctest"
)

func fetch(t *testing.T, url string) (status int, body string) {
	t.Helper()
	resp, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}).Get(url)
	must(t, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	must(t, err)
	return resp.StatusCode, string(text)
}

func TestMetricsCountWhatCrossedTheNetwork(t *testing.T) {
	port, release, err := proctest.ReservePorts(1)
	must(t, err)
	defer release()
	own := "127.0.0.1:" + strconv.Itoa(port)
	c := newCourtChain(t, 2, chain.DefaultParams())
	c.homes[0].Mempool.Broadcast, c.homes[0].RPC.Pprof = false, true
	c.homes[1].RPC.MetricsListen, c.homes[1].RPC.MetricsNamespace = own, "tendermint"
	proposer, n := c.start(c.homes[0], false), c.start(c.homes[1], false)
	awaitHeight(t, n.Node, commit(t, proposer.Node, string(junk(200_000)))+1)

	for _, addr := range []string{n.RPCAddr(), own} {
		_, text := fetch(t, "http://"+addr+"/metrics")
		for series, bounds := range map[string][2]float64{
			"rowcast_consensus_txs_total":                              {1, 1},
			"rowcast_consensus_peers":                                  {1, 1},
			"rowcast_consensus_commit_round_count":                     {2, 1e6},
			"rowcast_rows_useful_total":                                {14, 14},
			"rowcast_rows_link_overruns_total":                         {0, 0},
			`rowcast_p2p_bytes_total{direction="in",protocol="data"}`:  {200_000, 1e7},
			`rowcast_p2p_bytes_total{direction="out",protocol="vote"}`: {100, 1e7},
			"rowcast_store_bytes":                                      {200_000, 1e9},
			"rowcast_blocksync_active":                                 {0, 0},
			`tendermint_consensus_validators{chain_id="court"}`:        {2, 2},
			`tendermint_consensus_block_gossip_parts_received{chain_id="court",matches_current="true"}`: {14, 14},
			"rowcast_mempool_txs":                            {0, 0},
			`libp2p_identify_identify_total{dir="outbound"}`: {1, 1e6},
		} {
			match := regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(series) + ` (\S+)$`).FindStringSubmatch(text)
			if match == nil {
				t.Fatalf("there is no %s in:\n%s", series, text)
			}
			if value, _ := strconv.ParseFloat(match[1], 64); value < bounds[0] || value > bounds[1] {
				t.Errorf("%s is %v, want it within %v", series, value, bounds)
			}
		}
	}
	scrape(t, n.Node).expect(t, map[string]int64{"tendermint_consensus_block_parts": 14, "tendermint_consensus_duplicate_block_part": 0})
	scrape(t, proposer.Node).expect(t, map[string]int64{"tendermint_consensus_height": -1})
	for url, want := range map[string]int{
		proposer.RPCAddr() + "/debug/pprof/heap": http.StatusOK,
		n.RPCAddr() + "/debug/pprof/heap":        http.StatusNotFound,
		own + "/status":                          http.StatusNotFound,
		n.RPCAddr() + "/ui":                      http.StatusOK,
		n.RPCAddr() + "/ui/state":                http.StatusOK,
		n.RPCAddr() + "/ui/block?height=1":       http.StatusOK,
		n.RPCAddr() + "/ui/block?height=9999999": http.StatusNotFound,
		n.RPCAddr() + "/ui/block?height=-1":      http.StatusNotFound,
		n.RPCAddr() + "/ui/block?height=x":       http.StatusBadRequest,
	} {
		if status, body := fetch(t, "http://"+url); status != want {
			t.Errorf("%s gives %d, want %d: %.100q", url, status, want, body)
		}
	}
}
