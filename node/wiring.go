package node

import (
	"context"
)

// wire is the whole node. Each function takes what it needs and returns what it
// makes, so its arguments say what must come before it. What has to run or be
// closed adds itself to b.parts, with Go or Defer.
//
// One thing flows the other way: executed blocks and consensus events reach the
// parts that open later through feeds.
func (n *Node) wire(ctx context.Context) error {
	b := &n.base

	// The home: its genesis, the validator's key and the store.
	data, err := openData(ctx, b)
	if err != nil {
		return err
	}
	// The application, and what goes into it: transactions, evidence and blocks.
	app, err := openApp(ctx, b, data.store, n.embedded)
	if err != nil {
		return err
	}
	execution, err := openExecution(b, data, app)
	if err != nil {
		return err
	}
	archive, err := openArchive(b, data.store, &execution.commits)
	if err != nil {
		return err
	}

	// Ports are bound before the handshake, which can be long, so that a clash shows at once.
	registry := openMetrics(b, data, execution)
	host, err := openNetwork(b, data, execution, registry)
	if err != nil {
		return err
	}
	ports, err := bindClientPorts(b, n.ownRPC)
	if err != nil {
		return err
	}
	endpoint, err := publishAddrs(b, host)
	if err != nil {
		return err
	}
	state, err := handshake(ctx, b, execution)
	if err != nil {
		return err
	}

	// Peers: pending transactions and evidence, then consensus and blocksync.
	if err := joinGossip(b, data, execution, host, state); err != nil {
		return err
	}
	deciders, err := openDeciders(b, data, execution, host, state)
	if err != nil {
		return err
	}

	// Those who look on: the operator, light nodes and clients.
	view := openView(b, data, execution, endpoint, deciders, state)
	showMetrics(view, registry, state)
	proofs, err := serveLightNodes(b, data, execution, host)
	if err != nil {
		return err
	}
	if err := serveClients(b, ports, view, archive, proofs, registry); err != nil {
		return err
	}

	if err := ctx.Err(); err != nil {
		return err
	}
	noteRun(b, data)
	n.view, n.archive, n.clientPorts = view, archive, ports
	return nil
}
