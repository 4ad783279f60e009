package parts

import (
	"context"
	"errors"
	"slices"
	"testing"
)

var errBroken = errors.New("broken")

func TestPartsStopByTierThenLastFirstAndTheFirstFailureCounts(t *testing.T) {
	var order []int // the stops are serial, or the race detector objects
	part := func(i int, err error) func(context.Context) error {
		return func(ctx context.Context) error {
			<-ctx.Done()
			order = append(order, i)
			return err
		}
	}
	var set Set
	set.Go(Deciders, "a part that was added early", part(4, nil))
	for _, run := range []func(context.Context) error{
		part(0, nil), func(context.Context) error { return errBroken }, part(2, errors.New("a consequence")), part(3, nil),
	} {
		set.Go(Network, "a part", run)
	}
	err := set.Run(t.Context())
	if !errors.Is(err, errBroken) || !slices.Equal(order, []int{4, 3, 2, 0}) {
		t.Errorf("got %v after stopping %v", err, order)
	}
}
