package policy

import (
	"context"
	"time"

	"github.com/txngate/txngate/exchange/reason"
)

// turnsPerCPU is more than one so that a few slow evaluations do not hold up the
// quick ones. More than that is an overload, in which any may be refused.
const turnsPerCPU = 4

// Turn waits until there is CPU for one more evaluation, and refuses if that
// takes longer than the policy's time-out or half the time that ctx has left.
// The caller then builds its input, evaluates it and calls done.
//
// Without turns, an overload would share the CPU among all evaluations, so that
// each held its memory and none finished in time.
func (p *Policy) Turn(ctx context.Context) (done func(), err error) {
	if p.httpCache != nil { // it may be waiting for the network, not the CPU
		return func() {}, nil
	}
	select {
	case p.turns <- struct{}{}:
		return p.endTurn, nil
	default:
	}
	wait := p.config.timeout()
	if deadline, ok := ctx.Deadline(); ok {
		wait = min(wait, time.Until(deadline)/2)
	}
	select {
	case p.turns <- struct{}{}:
		return p.endTurn, nil
	case <-time.After(wait):
	case <-ctx.Done():
	}
	return nil, reason.Overloaded.Because("the policy's %d evaluations at once were all taken for %s", cap(p.turns), wait.Round(time.Millisecond))
}

func (p *Policy) endTurn() { <-p.turns }
