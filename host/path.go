package host

import "time"

const (
	// On a shorter round trip than longPath, any algorithm soon recovers from a loss.
	longPath = 10 * time.Millisecond
	// A path is lossy if a loss comes within lossySegments of the last one, or of the start.
	lossySegments = 1000
)

// reading is what the kernel knows of a TCP connection. The counts are of segments, and wrap.
type reading struct {
	sent, lost uint32
	shortest   time.Duration // round trip
}

// path remembers a connection's latest loss.
type path struct {
	lost       uint32
	sentAtLoss uint32
}

func (p *path) isLossy(now reading) bool {
	losses := int32(now.lost - p.lost) // it falls when a retransmission proves needless
	if losses <= 0 {
		return false
	}
	between := (now.sent - p.sentAtLoss) / uint32(losses)
	p.lost, p.sentAtLoss = now.lost, now.sent
	return now.shortest >= longPath && between < lossySegments
}
