package request

import (
	"sync/atomic"

	"github.com/txngate/txngate/exchange/reason"
)

// smallBody is the size up to which a body is bounded by the number of requests alone,
// so that a flood of large ones does not shut ordinary traffic out.
const smallBody = 16 << 10

// A Budget counts the bytes of body that all requests hold together.
type Budget struct{ held atomic.Int64 }

// A share is one request's part of a budget.
type share struct {
	budget      *Budget
	limit, held int64
}

// Hold counts the body against a budget, and later what it decompresses to. It
// refuses one that takes the budget past limit, unless no other holds anything.
// Call Release either way.
func (r *Request) Hold(budget *Budget, limit int) error {
	r.share = share{budget: budget, limit: int64(limit)}
	return r.share.add(r.size())
}

// Release gives back what Hold has counted.
func (r *Request) Release() {
	if r.share.held > 0 {
		r.share.budget.held.Add(-r.share.held)
	}
	r.share = share{}
}

func (s *share) add(bytes int) error {
	if s.budget == nil || bytes <= smallBody {
		return nil
	}
	s.held += int64(bytes)
	if all := s.budget.held.Add(int64(bytes)); all > max(s.limit, s.held) {
		return reason.Overloaded.Because("limits.inFlightBytes is %d", s.limit)
	}
	return nil
}
