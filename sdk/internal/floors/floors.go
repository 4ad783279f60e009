//go:build floors

// Package floors is never built. Its imports keep lower bounds in go.mod, which reach every
// program that requires this module.
//
// libp2p's DHT requires OpenTelemetry v1.47, whose API for logs is not the one for which the
// versions of these modules that Cosmos SDK v0.54 and v0.55 require were written.
package floors

import (
	_ "go.opentelemetry.io/contrib/bridges/otelslog"
	_ "go.opentelemetry.io/otel/exporters/otlp/otlplog/otlploggrpc"
	_ "go.opentelemetry.io/otel/exporters/otlp/otlplog/otlploghttp"
	_ "go.opentelemetry.io/otel/exporters/stdout/stdoutlog"
	_ "go.opentelemetry.io/otel/sdk/log"
)
