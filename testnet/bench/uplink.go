package main

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"time"
)

const (
	// A packet is dropped if it would wait longer than this for its turn. It is
	// the queue that tbf has on the bridge's links.
	queueTime  = 50 * time.Millisecond
	queueBytes = 64 << 10

	// A frame is what a TUN device reads and writes: a virtio_net_hdr, and an IP
	// packet that may stand for several TCP segments.
	offloadHeader = 10
	ipHeader      = 20
	tcpHeader     = 20
	mtu           = 1500
)

// uplink is the way from one node to all others: a queue, a line of a fixed
// rate, and then loss and delay. It has no clock; times count from any one moment.
type uplink struct {
	link
	random *rand.Rand
	idleAt time.Duration // when the line will have sent all that it has accepted

	// The frames on their way, in the order in which they arrive. They are at most
	// what the line sends in the delay and the queue's time.
	flights []flight
	frames  bytes.Buffer

	sent, lost, overflowed int
}

type flight struct {
	arrives time.Duration
	size    int
}

func newUplink(l link, seed uint64, node int) *uplink {
	return &uplink{link: l, random: rand.New(rand.NewPCG(seed, uint64(node)))}
}

func (l link) timeToSend(bytes int) time.Duration {
	return time.Duration(bytes) * 8 * time.Microsecond / time.Duration(l.megabits)
}

// segmentsPerFrame saves CPU time by letting TCP segments travel together, a
// millisecond's worth at most. On a lossy link each must take its own chance.
func (l link) segmentsPerFrame() int {
	if l.loss > 0 || l.wholePackets {
		return 1
	}
	return max(1, int(time.Millisecond/l.timeToSend(mtu)))
}

// send copies a frame that nodeOf accepts.
func (u *uplink) send(now time.Duration, frame []byte) {
	if u.idleAt-now > queueTime+u.timeToSend(queueBytes) {
		u.overflowed++
		return
	}
	u.sent++
	u.idleAt = max(u.idleAt, now) + u.timeToSend(wireBytes(frame))
	if u.random.Float64() < u.loss {
		u.lost++
		return
	}
	u.flights = append(u.flights, flight{u.idleAt + u.delay, len(frame)})
	u.frames.Write(frame)
}

// next is when the first frame on its way arrives.
func (u *uplink) next() (at time.Duration, ok bool) {
	if len(u.flights) == 0 {
		return 0, false
	}
	return u.flights[0].arrives, true
}

// take removes that frame, which is valid until the next call.
func (u *uplink) take() []byte {
	size := u.flights[0].size
	u.flights = u.flights[1:]
	return u.frames.Next(size)
}

// nodeOf says which of so many nodes a frame is for.
func nodeOf(frame []byte, nodes int) (node int, ok bool) {
	if len(frame) < offloadHeader+ipHeader || frame[offloadHeader]>>4 != 4 {
		return 0, false
	}
	to := [4]byte(frame[offloadHeader+16:])
	node = int(to[3]) - 1
	return node, node >= 0 && node < nodes && addressOf(node).As4() == to
}

// wireBytes is the size of the IP packets that a frame stands for, each with its own headers.
func wireBytes(frame []byte) int {
	segment, packet := int(binary.NativeEndian.Uint16(frame[4:])), frame[offloadHeader:]
	headers := 4 * int(packet[0]&15)
	if segment == 0 || len(packet) < headers+tcpHeader {
		return len(packet)
	}
	headers += 4 * int(packet[headers+12]>>4)
	return len(packet) + (len(packet)-headers-1)/segment*headers
}
