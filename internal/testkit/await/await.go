// Package await lets tests wait on conditions, in real or virtual time.
package await

import (
	"context"
	"fmt"
	"testing"
	"time"
)

// Patience bounds every wait. It is long, since only a failing test spends it.
const Patience = 2 * time.Minute

// True waits until done reports true. It suits conditions that are cheap to check.
func True(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	Within(tb, Patience, what, done)
}

// Within is True with a limit of its own, which may be tight only in virtual time.
func Within(tb testing.TB, limit time.Duration, what string, done func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(limit); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up after %v: %s", limit, what)
		}
	}
}

// Success calls check until it returns nil, or fails the test with its last error.
func Success(tb testing.TB, what string, check func(context.Context) error) {
	tb.Helper()
	if err := Retry(tb.Context(), check); err != nil {
		tb.Fatalf("waiting until %s: %v", what, err)
	}
}

// Retry is Success for a caller that reports the failure itself.
func Retry(ctx context.Context, check func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	for {
		err := check(ctx)
		if err == nil {
			return nil
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("after %v: %w", Patience, err)
		case <-time.After(25 * time.Millisecond):
		}
	}
}
