package host

import (
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/metrics"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

const maxMeteredProtocols = 64

// Traffic counts the bytes read from and written to streams since New, without
// what encryption and multiplexing add.
type Traffic struct {
	In, Out int64
	// ByProtocol has the first 64 protocols used. It leaves out the bytes
	// with which an incoming stream names its protocol.
	ByProtocol map[protocol.ID]struct{ In, Out int64 }
}

// Traffic returns the host's byte counts.
func (h *Host) Traffic() Traffic { return h.meter.traffic() }

// meter is a metrics.Reporter of exact counts. libp2p's own updates them once
// a second, from a global goroutine.
type meter struct {
	total     counter
	protocols atomic.Pointer[map[protocol.ID]*counter] // copied on write
	adding    sync.Mutex
	onTraffic func(remote peer.ID, id protocol.ID, in, out int64) // may be nil
}

type counter struct{ in, out atomic.Int64 }

func newMeter(onTraffic func(peer.ID, protocol.ID, int64, int64)) *meter {
	m := &meter{onTraffic: onTraffic}
	m.protocols.Store(&map[protocol.ID]*counter{})
	return m
}

func (m *meter) traffic() Traffic {
	t := Traffic{ByProtocol: make(map[protocol.ID]struct{ In, Out int64 })}
	for id, c := range *m.protocols.Load() {
		t.ByProtocol[id] = struct{ In, Out int64 }{c.in.Load(), c.out.Load()}
	}
	// Read last, the totals are never less than the sum of the parts.
	t.In, t.Out = m.total.in.Load(), m.total.out.Load()
	return t
}

// counterFor returns nil for a protocol that has no place in the table.
func (m *meter) counterFor(id protocol.ID) *counter {
	if c := (*m.protocols.Load())[id]; c != nil || id == "" {
		return c
	}
	m.adding.Lock()
	defer m.adding.Unlock()
	table := *m.protocols.Load()
	if table[id] == nil && len(table) < maxMeteredProtocols {
		table = maps.Clone(table)
		table[id] = new(counter)
		m.protocols.Store(&table)
	}
	return table[id]
}

func (m *meter) LogRecvMessage(n int64) { m.total.in.Add(n) }
func (m *meter) LogSentMessage(n int64) { m.total.out.Add(n) }

func (m *meter) LogRecvMessageStream(n int64, id protocol.ID, remote peer.ID) {
	if c := m.counterFor(id); c != nil {
		c.in.Add(n)
	}
	if m.onTraffic != nil {
		m.onTraffic(remote, id, n, 0)
	}
}

func (m *meter) LogSentMessageStream(n int64, id protocol.ID, remote peer.ID) {
	if c := m.counterFor(id); c != nil {
		c.out.Add(n)
	}
	if m.onTraffic != nil {
		m.onTraffic(remote, id, 0, n)
	}
}

// libp2p only writes to a Reporter. The rest of the interface has no caller.

func (*meter) GetBandwidthForPeer(peer.ID) metrics.Stats             { return metrics.Stats{} }
func (*meter) GetBandwidthForProtocol(protocol.ID) metrics.Stats     { return metrics.Stats{} }
func (*meter) GetBandwidthTotals() metrics.Stats                     { return metrics.Stats{} }
func (*meter) GetBandwidthByPeer() map[peer.ID]metrics.Stats         { return nil }
func (*meter) GetBandwidthByProtocol() map[protocol.ID]metrics.Stats { return nil }
func (*meter) Reset()                                                {}
func (*meter) TrimIdle(time.Time)                                    {}
