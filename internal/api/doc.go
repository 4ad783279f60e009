// Package api is the wing of what clients and operators see of a running node.
// Nothing in it takes part in consensus, and no other wing imports it.
//
//	rpc        CometBFT's routes, and ours beside them
//	jsonrpc    their transport, over HTTP and WebSocket; it knows nothing of chains
//	client     calls those routes
//	events     subscriptions
//	index      finds transactions and blocks by hash and by event
//	dashboard  the live page
//	metrics    what Prometheus scrapes
//	uptime     who signed the latest blocks, for those two and for status
//	nodeinfo   what peers say of themselves, for net_info
//	escape     makes others' text safe to show
package api
