package light

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// ledger reports verdicts in order of height, and saves how far it has come. It
// saves after reporting, so a crash can repeat reports but never lose one.
type ledger struct {
	o       Options
	state   *state
	unsaved *checkpoint // the last block reported, until it is in the file
}

func (l *ledger) run(ctx context.Context, queue <-chan pending, conflicts <-chan error) error {
	save := time.NewTicker(saveInterval)
	defer save.Stop()
	var current pending
	for {
		next := queue
		if current.report != nil {
			next = nil
		}
		var err error
		select {
		case current = <-next:
		case report := <-current.report:
			err = l.record(current, report)
			current = pending{}
		case <-save.C:
			err = l.save()
		case err = <-conflicts:
		case <-ctx.Done():
			err = ctx.Err()
		}
		if err != nil {
			return err
		}
	}
}

func (l *ledger) record(p pending, report Report) error {
	if p.gap.Verdict != "" {
		if err := l.o.OnReport(p.gap); err != nil {
			return err
		}
	}
	if err := l.o.OnReport(report); err != nil {
		return err
	}
	l.unsaved = p.checkpoint
	if report.Verdict != Withheld {
		return nil
	}
	l.state.addWithheld(report.Height)
	return l.save()
}

func (l *ledger) save() error {
	if l.unsaved == nil && l.state.Conflict == nil {
		return nil
	}
	var err error
	if l.unsaved != nil {
		err = l.state.setCheckpoint(l.unsaved)
	}
	if err == nil {
		err = l.state.write(l.o.StateFile)
	}
	if l.unsaved = nil; err != nil {
		return fmt.Errorf("save the light node's state: %w", err)
	}
	return nil
}

// close saves what is left, with the conflict if that is why the node stopped.
func (l *ledger) close(cause error) error {
	if conflict, ok := errors.AsType[*ConflictError](cause); ok {
		if err := l.state.setConflict(conflict); err != nil {
			return err
		}
	}
	return l.save()
}
