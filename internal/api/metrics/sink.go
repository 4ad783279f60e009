package metrics

import (
	"maps"

	"github.com/prometheus/client_golang/prometheus"
)

// A sink takes the values of one scrape, under a prefix and some labels.
type sink struct {
	out    chan<- prometheus.Metric
	prefix string
	labels prometheus.Labels
}

func (s sink) with(label, value string) sink {
	labels := prometheus.Labels{label: value}
	maps.Copy(labels, s.labels)
	return sink{s.out, s.prefix, labels}
}

func (s sink) put(kind prometheus.ValueType, name, help string, value float64) {
	s.out <- prometheus.MustNewConstMetric(prometheus.NewDesc(s.prefix+name, help, nil, s.labels), kind, value)
}

func (s sink) gauge(name, help string, value int64) {
	s.put(prometheus.GaugeValue, name, help, float64(value))
}

func (s sink) counter(name, help string, value int64) {
	s.put(prometheus.CounterValue, name, help, float64(value))
}

func (s sink) flag(name, help string, isSet bool) {
	var value int64
	if isSet {
		value = 1
	}
	s.gauge(name, help, value)
}
