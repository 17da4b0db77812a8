package tts

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/txngate/txngate/exchange/internal/jwt"
	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/txntoken"
)

// The kinds of subject token, as a workload's subjectTokens names them.
const (
	kindAccessToken  = "access_token"
	kindIDToken      = "id_token"
	kindJWT          = "jwt"
	kindTxnToken     = "txn_token"
	kindSelfSigned   = "self_signed"
	kindUnsignedJSON = "unsigned_json"
	kindGrant        = "grant"
)

// subjectKinds maps the last part of a subject_token_type to its kind.
var subjectKinds = map[string]string{
	kindAccessToken: kindAccessToken, kindIDToken: kindIDToken, kindJWT: kindJWT, kindTxnToken: kindTxnToken,
	kindSelfSigned: kindSelfSigned, kindUnsignedJSON: kindUnsignedJSON, "jwt-bearer": kindGrant,
}

// Names with these prefixes are given by the token service alone, so that nobody
// can pose as a partner or as a workload.
const (
	partnerPrefix  = jwt.PartnerPrefix
	workloadPrefix = "workload:"
)

func reserved(name string) bool {
	return strings.HasPrefix(name, partnerPrefix) || strings.HasPrefix(name, workloadPrefix)
}

// A subject is what a verified subject token says, in this domain's terms.
type subject struct {
	token   *token
	name    string
	scope   txntoken.Scope
	actor   txntoken.Object
	agent   *txntoken.Agent // the OAuth client, if it is one
	arrival *arrival        // set if the transaction began at a partner
}

func (d *domain) subject(ctx context.Context, c *call, kind string) (*subject, error) {
	switch kind {
	case kindAccessToken:
		return d.accessToken(ctx, c)
	case kindIDToken, kindJWT:
		return d.otherToken(ctx, c, kind)
	case kindSelfSigned:
		return d.selfSigned(ctx, c)
	case kindUnsignedJSON:
		return unsignedJSON(c)
	default:
		return d.grantSubject(ctx, c)
	}
}

// selfSigned takes a token that the caller signed (base draft §12.2.1).
func (d *domain) selfSigned(ctx context.Context, c *call) (*subject, error) {
	unverified, err := jwt.Parse(c.subjectToken)
	if err != nil {
		return nil, err
	}
	t, err := verify(ctx, unverified, c.caller.selfSignedKeys, jwt.TypePlain)
	switch {
	case err != nil:
		return nil, err
	case t.Issuer != c.caller.ID:
		return nil, reason.TokenIssuer.Because("iss is %.100q, not the caller's id", t.Issuer)
	case t.Subject == t.Issuer:
		return nil, reason.TokenType.Because("sub equals iss, as in a client assertion; use %s%s", workloadPrefix, t.Issuer)
	case t.IssuedAt == 0 || t.Expiry.Time().Sub(t.IssuedAt.Time()) > longestAssertion:
		return nil, reason.TokenClaims.Because("it needs an iat, and an exp within an hour of it")
	}
	if err := errors.Join(t.checkAudience(d.names), t.CheckTime(c.now, 0), t.checkBearer()); err != nil {
		return nil, err
	}
	return c.caller.vouchFor(t)
}

// unsignedJSON takes the caller's word (base draft §12.2.2).
func unsignedJSON(c *call) (*subject, error) {
	if len(c.subjectToken) > jwt.MaxSize {
		return nil, reason.TokenTooLarge.Because("the limit is %d bytes", jwt.MaxSize)
	}
	t, err := decodeToken([]byte(c.subjectToken))
	if err == nil {
		err = t.CheckStatedTime(c.now)
	}
	if err != nil {
		return nil, err
	}
	return c.caller.vouchFor(t)
}

// vouchFor returns the subject of work that the workload itself starts. Only
// the name is taken from it, and any scope that it cares to give up.
func (w *workload) vouchFor(t *token) (*subject, error) {
	s := &subject{token: t, name: t.Subject, scope: w.Scopes}
	if t.has("scope") {
		s.scope = t.scope("scope")
	}
	allowed := func(pattern string) bool {
		prefix, wild := strings.CutSuffix(pattern, "*")
		return s.name == pattern || wild && strings.HasPrefix(s.name, prefix)
	}
	switch {
	case s.name == "":
		return nil, reason.TokenClaims.Because("it has no sub")
	case s.name == w.ID || s.name == workloadPrefix+w.ID || s.name == workloadPrefix: // the last if it does not know its id
		s.name = workloadPrefix + w.ID
	case reserved(s.name) || !slices.ContainsFunc(w.Subjects, allowed):
		return nil, reason.SubjectNotAllowed.Because("%.100q is not among the subjects of %s", s.name, w.ID)
	}
	return s, nil
}
