package main

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"
	"time"
)

// frameTo is a TCP packet with 40 bytes of headers. It stands for several if segment is not 0.
func frameTo(node, packetBytes, segment int) []byte {
	frame := make([]byte, offloadHeader+packetBytes)
	binary.NativeEndian.PutUint16(frame[4:], uint16(segment))
	packet := frame[offloadHeader:]
	packet[0], packet[ipHeader+12] = 0x45, 5<<4
	copy(packet[16:], addressOf(node).AsSlice())
	return frame
}

func arrivals(u *uplink, until time.Duration) (times []time.Duration) {
	for at, ok := u.next(); ok && at <= until; at, ok = u.next() {
		times = append(times, at)
		u.take()
	}
	return times
}

func TestFramesArriveWholeAfterTheirTurnAndTheDelay(t *testing.T) {
	const ms = time.Millisecond
	u := newUplink(link{megabits: 12, delay: 50 * ms}, 1, 0) // 1,500 bytes a millisecond
	cases := []struct {
		frame         []byte
		sent, arrives time.Duration
	}{
		{frameTo(1, 1500, 0), 0, 51 * ms},
		{frameTo(2, 750, 0), 0, 51*ms + ms/2},                  // behind the first
		{frameTo(3, 1500, 0), 10 * ms, 61 * ms},                // an idle line saves nothing up
		{frameTo(4, 40+3*1460, 1460), 20 * ms, 73 * ms},        // three packets
		{frameTo(5, 40+1460+710, 1460), 30 * ms, 81*ms + ms/2}, // one and a half
	}
	for _, c := range cases {
		reused := slices.Clone(c.frame)
		u.send(c.sent, reused)
		clear(reused)
	}
	for i, c := range cases {
		if at, _ := u.next(); at != c.arrives || !bytes.Equal(u.take(), c.frame) {
			t.Fatalf("frame %d arrives at %v, want it whole at %v", i, at, c.arrives)
		}
	}
	if at, ok := u.next(); ok {
		t.Errorf("another frame arrives at %v", at)
	}
}

func TestFloodGetsTheRateAndABoundedQueue(t *testing.T) {
	l := link{megabits: 12, delay: 50 * time.Millisecond}
	u, frame := newUplink(l, 1, 0), frameTo(1, 1500, 0)
	var arrived, held, room int
	for now := time.Duration(0); now <= 10*time.Second+l.delay; now += 200 * time.Microsecond {
		u.send(now, frame)
		arrived += len(arrivals(u, now))
		held, room = max(held, len(u.flights)), max(room, u.frames.Cap())
	}
	if arrived != 10_000 {
		t.Errorf("%d frames arrived in 10 s, want one a millisecond", arrived)
	}
	// 50 ms of delay, a queue of 50 ms and 64 KiB, and the frame on the line.
	if want := 50 + 50 + 44 + 1; held != want || room > 5*want*len(frame) {
		t.Errorf("it held %d frames in %d bytes, want %d", held, room, want)
	}
}

func TestLossHasItsRateAndFollowsTheSeed(t *testing.T) {
	const frames = 100_000
	survivors := func(seed uint64, node int) (times []time.Duration) {
		u, frame := newUplink(link{megabits: 100, loss: 0.005}, seed, node), frameTo(1, 100, 0)
		for i := range frames {
			u.send(time.Duration(i)*time.Millisecond, frame)
			times = append(times, arrivals(u, time.Hour)...)
		}
		return times
	}
	first := survivors(1, 0)
	if lost := frames - len(first); lost < 430 || lost > 570 {
		t.Errorf("%d of %d frames were lost, want about 500", lost, frames)
	}
	if !slices.Equal(first, survivors(1, 0)) {
		t.Error("one seed lost other frames the second time")
	}
	if slices.Equal(first, survivors(2, 0)) || slices.Equal(first, survivors(1, 1)) {
		t.Error("another seed or node lost the same frames")
	}
}

func TestSegmentsTravelTogetherOnlyWithoutLoss(t *testing.T) {
	for l, want := range map[link]int{{megabits: 100}: 8, {megabits: 1}: 1, {megabits: 100, loss: 0.005}: 1} {
		if got := l.segmentsPerFrame(); got != want {
			t.Errorf("%+v has %d segments in a frame, want %d", l, got, want)
		}
	}
}

func TestOnlyFramesForNodesAreCarried(t *testing.T) {
	if node, ok := nodeOf(frameTo(6, 40, 0), 7); node != 6 || !ok {
		t.Errorf("a frame for node 6 gives %d, %t", node, ok)
	}
	version6, elsewhere := frameTo(1, 40, 0), frameTo(1, 40, 0)
	version6[offloadHeader], elsewhere[offloadHeader+17] = 0x60, 1
	for name, frame := range map[string][]byte{
		"past the last node": frameTo(7, 40, 0), "before the first": frameTo(-1, 40, 0),
		"of IPv6": version6, "for another network": elsewhere, "cut short": frameTo(1, 40, 0)[:25],
	} {
		if _, ok := nodeOf(frame, 7); ok {
			t.Errorf("a frame %s is carried", name)
		}
	}
}
