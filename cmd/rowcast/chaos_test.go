package main

import (
	"flag"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rowcast/rowcast/internal/testkit/proctest"
)

var (
	chaosTime    = flag.Duration("chaos", 0, "how long TestChaos harms seven validators; it is skipped without this")
	chaosSeed    = flag.Uint64("chaos.seed", 0, "chooses the faults and their order; 0 picks one")
	chaosClients = flag.Int("chaos.clients", 4, "how many clients send transactions to each validator")
)

func TestNetworkOutlivesAPartitionAndKillsOfAllItsProcesses(t *testing.T) {
	t.Parallel()
	o := newOrdeal(t, 4, 1)
	for range 2 {
		o.awaitProgress(o.nodes)
		o.kill(o.nodes)
		o.heal()
	}
	o.awaitProgress(o.nodes)
	o.partition(o.nodes[:1], o.nodes[1:], false, 0)
	o.kill(o.nodes) // with one of them behind
	o.judge()
}

// TestChaos draws its faults from the seed alone. When they strike, within a
// height, is up to the machine.
func TestChaos(t *testing.T) {
	if *chaosTime == 0 {
		t.Skip("needs -chaos with a duration")
	}
	seed := *chaosSeed
	if seed == 0 {
		seed = rand.Uint64N(1e9) + 1
	}
	t.Logf("seed %d", seed)
	c := chaos{newOrdeal(t, 7, *chaosClients), rand.New(rand.NewPCG(seed, 0)), time.Now()}
	c.awaitProgress(c.nodes)
	faults := []func(){c.killSome, c.killAll, c.killWhileStarting, c.pauseSome, c.splitOffAMinority, c.splitInHalves, c.everythingAtOnce}
	for turn := 0; time.Since(c.began) < *chaosTime; turn++ {
		if turn%len(faults) == 0 { // so that even a short run has each kind
			c.random.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
		}
		faults[turn%len(faults)]()
		c.heal()
		if c.random.IntN(4) > 0 { // or else the next fault strikes during the recovery
			healed := time.Now()
			c.awaitProgress(c.nodes)
			c.logf("all go on after %v: height %d, %d transactions", time.Since(healed).Round(time.Millisecond), highest(c.nodes), c.reported())
			time.Sleep(c.upTo(2 * time.Second))
		}
	}
	c.judge()
}

type chaos struct {
	*ordeal
	random *rand.Rand
	began  time.Time
}

func (c chaos) logf(format string, args ...any) {
	c.t.Helper()
	c.t.Logf("%5.0fs "+format, append([]any{time.Since(c.began).Seconds()}, args...)...)
}

func (c chaos) upTo(limit time.Duration) time.Duration {
	return time.Duration(c.random.Int64N(int64(limit)))
}

// pick chooses from least to most nodes, and logs what is about to befall them.
func (c chaos) pick(fault string, least, most int) (picked, rest []*proctest.Node) {
	nodes := slices.Clone(c.nodes)
	c.random.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	count := least + c.random.IntN(most-least+1)
	var names []string
	for _, n := range nodes[:count] {
		names = append(names, n.Name)
	}
	slices.Sort(names)
	c.logf("%s %s", fault, strings.Join(names, " "))
	return nodes[:count], nodes[count:]
}

// endure lets a fault last, and demands progress of the rest if they are a quorum.
func (c chaos) endure(rest []*proctest.Node) {
	over := time.After(c.upTo(5 * time.Second))
	if c.isQuorum(rest) {
		c.awaitProgress(rest)
	}
	<-over
}

func (c chaos) killSome() {
	victims, rest := c.pick("kill", 1, 4)
	c.kill(victims)
	c.endure(rest)
}

func (c chaos) killAll() {
	c.logf("kill all")
	c.kill(c.nodes)
}

func (c chaos) killWhileStarting() {
	victims, _ := c.pick("kill, and again as they start,", 1, 7)
	for range 3 {
		c.kill(victims)
		c.heal()
		time.Sleep(c.upTo(500 * time.Millisecond))
	}
	c.kill(victims)
}

func (c chaos) pauseSome() {
	victims, rest := c.pick("pause", 1, 3)
	c.pause(victims)
	c.endure(rest)
}

func (c chaos) splitOffAMinority() { c.split(1, 2) }
func (c chaos) splitInHalves()     { c.split(3, 3) }

func (c chaos) split(least, most int) {
	fault, silent := "disconnect", c.random.IntN(2) == 0
	if silent {
		fault = "silently cut off"
	}
	smaller, larger := c.pick(fault, least, most)
	c.partition(smaller, larger, silent, 2*time.Second+c.upTo(4*time.Second))
}

func (c chaos) everythingAtOnce() {
	side, _ := c.pick("cut off", 1, 3)
	c.wiring.Partition(side, c.random.IntN(2) == 0)
	time.Sleep(c.upTo(time.Second))
	paused, _ := c.pick("and pause", 1, 2)
	c.pause(paused)
	time.Sleep(c.upTo(time.Second))
	killed, _ := c.pick("and kill", 1, 3)
	c.kill(killed)
	time.Sleep(c.upTo(3 * time.Second))
}
