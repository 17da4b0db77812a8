package tts

import (
	"context"
	"crypto/x509"
	"errors"
	"net/http"
	"runtime/debug"
	"time"

	"github.com/txngate/txngate/exchange/internal/oauth"
	"github.com/txngate/txngate/exchange/observe"
	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/txntoken"
)

// What a request asks for, as metrics and the decision log name it.
const (
	askUnknown       = "unknown"
	askIssue         = "issue"
	askReplace       = "replace"
	askGrant         = "grant"
	askWorkloadToken = "workload_token"
	askPartnerToken  = "partner_token"
)

// A call is one request to the token endpoint, and what is known of it so far.
type call struct {
	*form
	now         time.Time
	certificate *x509.Certificate // verified; nil without one
	caller      caller
	subject     string // the token that the call is about, for its hash
	log         observe.Decision
}

// An answer is a token with its description.
type answer struct {
	AccessToken     string         `json:"access_token"`
	IssuedTokenType string         `json:"issued_token_type,omitzero"`
	TokenType       string         `json:"token_type"`
	ExpiresIn       int            `json:"expires_in"`
	Scope           txntoken.Scope `json:"scope,omitzero"`
}

func (s *Service) serveToken(w http.ResponseWriter, r *http.Request, d *domain) {
	ctx := s.sinks.StartSpan(r.Context(), "txngate tts", r.Header.Get("Traceparent"))
	c := &call{form: new(form), now: time.Now()}
	c.log = observe.Decision{Time: c.now, Role: "tts", Route: askUnknown, Result: observe.Allowed}

	issued, err := s.answer(ctx, w, r, d, c)
	w.Header().Set("Cache-Control", "no-store")
	if err == nil {
		writeJSON(w, http.StatusOK, &issued)
	} else {
		c.log.Result, c.log.Reason, c.log.Cause = observe.Denied, string(reason.Of(err)), err.Error()
		c.log.Status = refuse(w, reason.Of(err), c.grantType)
	}

	s.requests.WithLabelValues(c.log.Route, c.log.Caller, c.log.Result, c.log.Reason).Inc()
	s.durations.WithLabelValues(c.log.Route).Observe(time.Since(c.now).Seconds())
	if s.sinks.Records(d.DecisionLog) {
		c.log.TokenHash, c.log.IssuedHash = txntoken.Hash(c.subject), txntoken.Hash(issued.AccessToken)
		s.sinks.Record(ctx, d.DecisionLog, c.log)
	}
	s.sinks.EndSpan(ctx, &c.log)
}

// answer does what every request needs, so that no kind of request can omit it.
func (s *Service) answer(ctx context.Context, w http.ResponseWriter, r *http.Request, d *domain, c *call) (_ answer, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			s.sinks.Logger().Error("a request panicked", "stack", string(debug.Stack()))
			err = reason.Internal.Because("a panic with a %T", cause)
		}
	}()
	body := &meter{body: http.MaxBytesReader(w, r.Body, maxFormSize), all: &s.formBytes, limit: int64(d.Limits.inFlightBytes())}
	defer body.release()
	f, err := readForm(r, body, d.Limits)
	if err != nil {
		return answer{}, err
	}
	c.form = f
	// Only now does it count, or a stranger could take every place by sending slowly.
	defer s.inFlight.Add(-1)
	if limit := d.Limits.inFlight(); s.inFlight.Add(1) > int64(limit) {
		return answer{}, reason.Overloaded.Because("limits.inFlight is %d", limit)
	}
	if _, _, basic := r.BasicAuth(); basic {
		w.Header().Set("WWW-Authenticate", `Basic realm="txngate"`) // RFC 6749 §5.2
		return answer{}, reason.ClientInvalid.Because("client secrets are not accepted")
	}
	if r.TLS != nil && len(r.TLS.VerifiedChains) > 0 {
		c.certificate = r.TLS.VerifiedChains[0][0]
	}
	ctx, cancel := context.WithTimeout(ctx, d.Limits.wait())
	defer cancel()

	switch c.grantType {
	case oauth.GrantTokenExchange:
		c.subject = c.subjectToken
		return d.exchange(ctx, c)
	case oauth.GrantJWTBearer:
		c.subject = c.assertion
		return d.redeem(ctx, c)
	default:
		return answer{}, reason.GrantTypeUnsupported.Because("only token-exchange and jwt-bearer are")
	}
}

// refuse writes the RFC 6749 error for a code, and returns its status.
func refuse(w http.ResponseWriter, code reason.Code, grantType string) int {
	status, name := http.StatusBadRequest, "invalid_request"
	switch code {
	case reason.RequestInvalid:
	case reason.ClientInvalid:
		status, name = http.StatusUnauthorized, "invalid_client"
		w.Header().Set("Connection", "close") // a new connection may bring a renewed certificate
	case reason.GrantTypeUnsupported:
		name = "unsupported_grant_type"
	case reason.SubjectTypeNotAllowed:
		name = "unauthorized_client"
	case reason.ScopeInsufficient, reason.ScopeUnknown, reason.ScopeNotAllowed, reason.TooManyScopes:
		name = "invalid_scope"
	case reason.TargetInvalid:
		name = "invalid_target"
	case reason.RateLimited:
		status, name = http.StatusTooManyRequests, "temporarily_unavailable"
		w.Header().Set("Retry-After", "1")
	case reason.Internal:
		status, name = http.StatusInternalServerError, "server_error"
	default:
		switch {
		case code.Status() == http.StatusServiceUnavailable:
			status, name = http.StatusServiceUnavailable, "temporarily_unavailable"
		case grantType == oauth.GrantJWTBearer:
			name = "invalid_grant"
		case code == reason.PartnerUnknown, code == reason.PartnerNotAllowed:
			name = "invalid_target"
		}
	}
	writeJSON(w, status, oauth.Response{Error: name, Description: code.Title(), Reason: string(code)})
	return status
}

// foreign reports missing keys as the outage of another party, not of ours.
func foreign(err error) error {
	if errors.Is(err, reason.KeysUnavailable) {
		return reason.IssuerUnavailable.Because("%w", err)
	}
	return err
}
