package executor

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/rowcast/rowcast/internal/catchup"
)

// sdkHalt is how the Cosmos SDK fails the block at its halt-height or halt-time. ABCI has no other way to say so.
const sdkHalt = "halt per configuration"

// ErrLost marks the end of an application in another process. That is no failure of a block.
var ErrLost = errors.New("lost the application")

var errInvalidAnswer = errors.New("the application's answer to FinalizeBlock is invalid")

// Halt is a decided block that the application has failed, in FinalizeBlock or Commit,
// without that being fatal to the node. The block and its commit are durable.
type Halt struct {
	Height      int64
	Cause       error
	IsRequested bool // the application was set to stop there
}

// Halted is closed once there is a Halt. No block is executed after that.
func (e *Executor) Halted() <-chan struct{} { return e.halted }

// Halt is nil until there is one.
func (e *Executor) Halt() *Halt { return e.halt.Load() }

// IsHalted reports whether there is a Halt.
func (e *Executor) IsHalted() bool { return e.Halt() != nil }

// failBlock takes the application's failure at a height. If it makes that a Halt, the error matches catchup.ErrHalted.
func (e *Executor) failBlock(ctx context.Context, height int64, cause error) error {
	halt := &Halt{Height: height, Cause: cause, IsRequested: strings.Contains(cause.Error(), sdkHalt)}
	if ctx.Err() != nil || errors.Is(cause, ErrLost) || !e.staysUp && !halt.IsRequested {
		return cause
	}
	// Whoever is shown this height may kill the node, and every other node too.
	if err := e.store.Sync(); err != nil {
		return errors.Join(cause, fmt.Errorf("sync the block: %w", err))
	}
	if e.halt.CompareAndSwap(nil, halt) {
		close(e.halted)
	}
	return fmt.Errorf("%w: %w", catchup.ErrHalted, cause)
}

// failIfInvalid is failBlock for an error of advance, which may also be the store's.
func (e *Executor) failIfInvalid(ctx context.Context, height int64, err error) error {
	if errors.Is(err, errInvalidAnswer) {
		return e.failBlock(ctx, height, err)
	}
	return err
}
