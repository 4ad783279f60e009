package metrics

import (
	"errors"
	"fmt"
	"regexp"

	"github.com/prometheus/client_golang/prometheus"
)

var namespacePattern = regexp.MustCompile(`^[\pL\pN_:.-]*$`)

// CheckNamespace judges a prefix for CometBFT's families.
func CheckNamespace(namespace string) error {
	switch {
	case namespace == "rowcast":
		return errors.New(`"rowcast" is taken by the node's own metrics; CometBFT's default is "cometbft"`)
	case !namespacePattern.MatchString(namespace):
		return fmt.Errorf(`%q cannot begin a metric's name; want letters, digits and underscores, as in "cometbft"`, namespace)
	}
	return nil
}

// ShowAsComet adds CometBFT's families.
func (m *Metrics) ShowAsComet(namespace string, snapshot func() Snapshot) {
	m.MustRegister(cometCollector{namespace, snapshot})
}

type cometCollector struct {
	namespace string
	snapshot  func() Snapshot
}

func (cometCollector) Describe(chan<- *prometheus.Desc) {}

func (c cometCollector) Collect(out chan<- prometheus.Metric) {
	s := c.snapshot()
	gauge := func(name, help string, value int64) {
		desc := prometheus.NewDesc(c.namespace+"_"+name, help, nil, prometheus.Labels{"chain_id": s.State.ChainID})
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value))
	}
	gauge("consensus_height", "The height being decided.", s.State.Height())
	gauge("consensus_latest_block_height", "The last executed block.", s.State.LastHeight)
	gauge("consensus_validators", "Validators at the height in progress.", int64(s.State.Validators.Len()))
	gauge("consensus_validators_power", "Their power.", s.State.Validators.TotalPower())
	gauge("mempool_size", "Pending transactions.", int64(s.PendingTxs))
	gauge("mempool_size_bytes", "Bytes of pending transactions.", s.PendingBytes)
}
