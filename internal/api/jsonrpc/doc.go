// Package jsonrpc carries calls to typed handlers and their results back, in
// bounded memory whatever clients send or fail to read. It speaks CometBFT's
// dialect of JSON-RPC 2.0, and knows nothing of chains: the routes are in package rpc.
//
// A handler takes a struct that lists its parameters, and returns a [Result]:
//
//	type greetParams struct{ name jsonrpc.StringField }
//
//	func (p *greetParams) List() []jsonrpc.Param {
//		return []jsonrpc.Param{jsonrpc.Required("name", &p.name)}
//	}
//
//	func greet(_ context.Context, p *greetParams) (jsonrpc.Result, error) {
//		return jsonrpc.Quote("hello, " + string(p.name)), nil
//	}
//
// [NewRoute] makes a [Route] of it, a [Service] names the routes, and [Listen] binds
// the port. A client can then POST a call or a batch to /, send either over a
// WebSocket, or GET /greet?name="you". The handler cannot tell which, unless it
// asks for the WebSocket's [Feed], by which a service sends what no call waits for.
//
// # The way of a call
//
//	server.go, conn.go      accept a connection
//	http.go, websocket.go   find a message in what it sends; cors.go admits web pages
//	intake.go               reads the message, within the budget for requests
//	jsonrpc.go, scan.go    cut it into calls, and run them in order
//	params.go, fields.go    decode a call's parameters for its handler (route.go)
//	outbox.go               finds room for the result, within the budget for responses
//	result.go, errors.go    write the answer piece by piece
//
// The budgets' sizes and the timeouts are in config.go.
package jsonrpc
