// Package app is the wing of the ABCI application: how it is called, how it is
// reached, and the two that are built in.
//
//	executor  takes blocks through the application, and keeps it in step with the store
//	remote    reaches one in another process, by socket or gRPC
//	pruner    drops the heights that neither it nor the operator wants
//	builtin   names the built-in ones, and keeps a store to the one that it began with
//	kvstore   is built in, and keeps keys and values
//	noop      is built in, and accepts any bytes
package app
