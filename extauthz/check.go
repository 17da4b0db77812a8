package extauthz

import (
	"context"
	"fmt"
	"io"
	"runtime/debug"
	"time"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc/metadata"

	"github.com/txngate/txngate/exchange/observe"
	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/txntoken"
	"github.com/txngate/txngate/extauthz/internal/request"
)

// A check is one request on its way through a role.
type check struct {
	*request.Request
	log      observe.Decision
	token    string // that came, for its hash
	issued   string // that goes on, likewise
	audit    bool   // a refusal is only logged
	headers  edits
	result   *result   // of the policy, if that is an object
	reply    []byte    // a JSON document that answers the request itself
	resource *resource // set at the edge, for its challenges
	scope    txntoken.Scope
	explain  io.Writer // gets each step, in a trial
}

func (s *Sidecar) check(ctx context.Context, role string, req *authv3.CheckRequest) *authv3.CheckResponse {
	snap := s.current.Load()
	c := &check{log: observe.Decision{Time: arrival(ctx), Role: role}}
	var err error
	c.Request, err = request.New(req.GetAttributes(), snap.Limits.bodyBytes())

	records := s.sinks.Records(snap.DecisionLog)
	if records || s.sinks.Traces != nil || role != roleInbound {
		ctx = s.sinks.StartSpan(ctx, "txngate "+role, traceparent(ctx, c))
	}
	if err == nil {
		err = s.decide(ctx, snap, c)
	}
	response := c.answer(err)

	s.checks.WithLabelValues(role, c.log.Route, c.log.Result, label(err)).Inc()
	s.durations.WithLabelValues(role).Observe(time.Since(c.log.Time).Seconds())
	if records {
		host, _ := c.Host()
		c.log.Method, c.log.Host = fmt.Sprintf("%.20s", c.Method()), fmt.Sprintf("%.253s", host)
		c.log.Caller, c.log.TokenHash, c.log.IssuedHash = c.Principal(), txntoken.Hash(c.token), txntoken.Hash(c.issued)
		s.sinks.Record(ctx, snap.DecisionLog, c.log)
	}
	s.sinks.EndSpan(ctx, &c.log)
	return response
}

// traceparent prefers Envoy's own span, which comes with the gRPC call, to the
// caller's, which comes with the request.
func traceparent(ctx context.Context, c *check) string {
	if values := metadata.ValueFromIncomingContext(ctx, "traceparent"); len(values) > 0 {
		return values[0]
	}
	return c.Header("traceparent")
}

// label is one of a fixed set, which a policy's own reasons are not.
func label(err error) string {
	if err == nil {
		return ""
	}
	return string(reason.Of(err))
}

// decide runs a role within the limits that every check has.
func (s *Sidecar) decide(ctx context.Context, snap *snapshot, c *check) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			s.sinks.Logger().Error("a check panicked", "stack", string(debug.Stack()))
			c.audit, c.result, err = false, nil, reason.Internal.Because("a panic with a %T", cause)
		}
	}()
	defer s.inFlight.Add(-1)
	if limit := snap.Limits.inFlight(); s.inFlight.Add(1) > int64(limit) {
		return reason.Overloaded.Because("limits.inFlight is %d", limit)
	}
	defer c.Release()
	if err := c.Hold(&s.bodies, snap.Limits.inFlightBytes()); err != nil {
		return err
	}
	if deadline, ok := ctx.Deadline(); ok {
		if deadline, err = workUntil(c.log.Time, deadline); err != nil {
			return err
		}
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline)
		defer cancel()
	}
	err = snap.roles[c.log.Role].decide(ctx, c)
	if err == nil || c.audit {
		if tooLarge := c.headers.fit(c.Request, snap.Limits); tooLarge != nil {
			c.audit, c.result = false, nil
			return tooLarge
		}
	}
	return err
}

// note tells a trial of a step.
func (c *check) note(step string, lines ...string) {
	for _, line := range lines {
		fmt.Fprintf(c.explain, "%-9s %s\n", step, line)
	}
}
