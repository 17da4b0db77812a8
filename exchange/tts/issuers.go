package tts

import (
	"strings"

	"github.com/txngate/txngate/exchange/internal/jwt"
	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/setting"
)

// An issuer is an identity provider.
type issuer struct {
	*AccessTokenIssuer
	keys         jwt.Keys
	introspector *introspector // nil if its access tokens are verified here
}

type issuers struct {
	byName map[string]*issuer
	opaque *issuer // the one to ask about a token that is not a JWT, if any
	seen   cache[*subject]
}

func openIssuers(c *Config, o *opener, own jwt.Keys) *issuers {
	all := &issuers{byName: map[string]*issuer{}, seen: newCache[*subject]()}
	var introspected []*issuer
	for n := range c.AccessTokenIssuers {
		at, i := o.problems.At("accessTokenIssuers").Index(n), &issuer{AccessTokenIssuer: &c.AccessTokenIssuers[n]}
		all.byName[i.Issuer] = i
		switch {
		case i.Issuer == c.Issuer:
			i.keys = own
		case i.Introspection == nil || i.IDTokens != nil || i.JWTs != nil:
			i.keys = o.keys(at, i.Source)
		}
		if i.Introspection != nil {
			var err error
			settings := introspection{*i.Introspection, i.Issuer, i.Link}
			i.introspector, err = setting.Open(o.opened, o.last, settings, func() (*introspector, error) { return settings.open(o.sinks.Logger()) })
			at.At("introspection").Add(err)
			introspected = append(introspected, i)
		}
	}
	for _, i := range introspected {
		if i.Introspection.Opaque || len(introspected) == 1 {
			all.opaque = i
		}
	}
	return all
}

// issuerFor returns the configured issuer that a token names.
func (d *domain) issuerFor(unverified jwt.Unverified) (*issuer, error) {
	name := unverified.Issuer()
	if i := d.issuers.byName[name]; i != nil {
		return i, nil
	}
	if d.partners.byIssuer[name] != nil && unverified.Type() == jwt.TypePlain {
		return nil, reason.GrantMisplaced.Because("its issuer is a partner")
	}
	for known := range d.issuers.byName {
		if strings.EqualFold(strings.TrimSuffix(known, "/"), strings.TrimSuffix(name, "/")) {
			return nil, reason.TokenIssuer.Because("iss is %q but the issuer is configured as %q", name, known)
		}
	}
	return nil, reason.TokenIssuer.Because("%.200q is not in accessTokenIssuers", name)
}
