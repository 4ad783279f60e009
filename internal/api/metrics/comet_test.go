package metrics

import (
	"fmt"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"

	cmtsync "github.com/cometbft/cometbft/blocksync"
	cmtconsensus "github.com/cometbft/cometbft/consensus"
	"github.com/cometbft/cometbft/mempool"
	"github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/proxy"
	"github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/statesync"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/app/executor"
)

// cometRegistry has one series of each family that CometBFT's own constructors make.
func cometRegistry(namespace string) *prometheus.Registry {
	registry, usual := prometheus.NewRegistry(), prometheus.DefaultRegisterer
	prometheus.DefaultRegisterer = registry
	defer func() { prometheus.DefaultRegisterer = usual }()
	id := []string{"chain_id", "any"}
	for _, set := range []any{
		cmtconsensus.PrometheusMetrics(namespace, id...), p2p.PrometheusMetrics(namespace, id...), mempool.PrometheusMetrics(namespace, id...),
		state.PrometheusMetrics(namespace, id...), proxy.PrometheusMetrics(namespace, id...),
		cmtsync.PrometheusMetrics(namespace, id...), statesync.PrometheusMetrics(namespace, id...),
	} {
		for field, metric := range reflect.ValueOf(set).Elem().Fields() {
			if !field.IsExported() {
				continue
			}
			var labels []reflect.Value
			for _, name := range strings.Fields(strings.ReplaceAll(field.Tag.Get("metrics_labels"), ",", " ")) {
				labels = append(labels, reflect.ValueOf(name), reflect.ValueOf("any"))
			}
			series := metric.MethodByName("With").Call(labels)[0]
			record := series.MethodByName("Add")
			if !record.IsValid() {
				record = series.MethodByName("Observe")
			}
			record.Call([]reflect.Value{reflect.ValueOf(1.0)})
		}
	}
	return registry
}

// shapes gives the type, labels and buckets of each family with the prefix, which its name loses.
func shapes(t *testing.T, from prometheus.Gatherer, prefix string) map[string]string {
	families, err := from.Gather()
	if err != nil {
		t.Fatal(err)
	}
	shapes := map[string]string{}
	for _, family := range families {
		if name, ok := strings.CutPrefix(family.GetName(), prefix); ok {
			shapes[name] = family.GetType().String()
			for _, label := range family.Metric[0].Label {
				shapes[name] += " " + label.GetName()
			}
			for _, bucket := range family.Metric[0].GetHistogram().GetBucket() {
				shapes[name] += fmt.Sprint(" ", bucket.GetUpperBound())
			}
		}
	}
	return shapes
}

// live makes all happen that has a metric.
func (r *rig) live() {
	r.snapshot.Connected, r.snapshot.Consensus.Peers = []peer.ID{"friend"}, []consensus.PeerStatus{{ID: "friend"}}
	r.OnTraffic("friend", protocolID(r, "vote"), 1, 1)
	for _, method := range []string{"ProcessProposal", "VerifyVoteExtension"} {
		r.OnCall(executor.Call{Method: method})
	}
	r.commit(chain.SigCommit, true)
	at := r.propose(0, 0)
	r.vote(chain.Prevote, 0, at)
	r.vote(chain.Precommit, 0, at)
	r.event(consensus.Event{Kind: "TimeoutWait", Step: "PrecommitWait"})
	r.commit(chain.SigCommit, false)
	r.step("NewHeight")
}

func TestEachOfCometBFTsFamiliesIsGivenAsItIsThereOrListedAsLeftOut(t *testing.T) {
	docs, err := os.ReadFile("../../../docs/metrics.md")
	if err != nil {
		t.Fatal(err)
	}
	_, section, _ := strings.Cut(string(docs), "### Left out")
	leftOut := map[string]bool{}
	for _, cell := range regexp.MustCompile(`(?m)^\| [^|]+`).FindAllString(section, -1) {
		for _, name := range regexp.MustCompile(`\w+_\w+`).FindAllString(cell, -1) {
			leftOut[name] = true
		}
	}

	for _, namespace := range []string{"cometbft", "tendermint", "my-chain"} {
		r := newRig(t, namespace, 10)
		r.live()
		ours, theirs := shapes(t, r, namespace+"_"), shapes(t, cometRegistry(namespace), namespace+"_")
		for name, shape := range theirs {
			if leftOut[name] {
				shape = ""
			}
			if ours[name] != shape {
				t.Errorf("%s_%s is %q, want %q", namespace, name, ours[name], shape)
			}
		}
		if len(ours)+len(leftOut) != len(theirs) {
			t.Errorf("%d families given and %d left out, of CometBFT's %d", len(ours), len(leftOut), len(theirs))
		}
		r.scrape()
	}
}

func TestOnlyANamespaceBringsCometBFTsFamiliesAndTheDefaultRegistry(t *testing.T) {
	own := prometheus.NewGauge(prometheus.GaugeOpts{Name: "app_accounts"})
	prometheus.MustRegister(own)
	defer prometheus.Unregister(own)
	own.Set(7)

	with, without := newRig(t, "cometbft", 10), newRig(t, "", 10)
	with.live()
	without.live()
	with.expect(map[string]float64{"app_accounts": 7, "rowcast_consensus_height": 2, "cometbft_consensus_height": 3})
	without.expect(map[string]float64{"app_accounts": absent, "rowcast_consensus_height": 2})
	for series := range without.scrape() {
		if !regexp.MustCompile(`^(rowcast|go|process)_`).MatchString(series) {
			t.Errorf("without a namespace there is %s", series)
		}
	}
}

func TestANamespaceMustNotClashOrBreakNames(t *testing.T) {
	for namespace, isGood := range map[string]bool{"": true, "tendermint": true, "my-chain": true, "rowcast": false, "a b": false, "\xff": false} {
		if err := CheckNamespace(namespace); (err == nil) != isGood {
			t.Errorf("%q: %v", namespace, err)
		}
	}
}
