package tts

import (
	"errors"
	"net/url"
	"strings"

	"github.com/txngate/txngate/exchange/internal/jwt"
	"github.com/txngate/txngate/exchange/keys"
	"github.com/txngate/txngate/exchange/observe"
	"github.com/txngate/txngate/exchange/replay"
	"github.com/txngate/txngate/exchange/setting"
	"github.com/txngate/txngate/exchange/txntoken"
	"github.com/txngate/txngate/policy"
)

// A domain is the trust domain as one configuration describes it. It does not
// change; a reload makes a new one.
type domain struct {
	Config
	path      string   // of the issuer URL
	names     []string // by which a JWT may address this service
	resources setting.Resources

	ring      *keys.Ring
	verifier  txntoken.Verifier
	store     *replay.Store
	policy    *policy.Engine // nil without one
	workloads *workloads
	issuers   *issuers
	agents    registry
	partners  partners
}

// An opener opens what a new domain needs, and collects the failures.
type opener struct {
	sinks        observe.Sinks
	opened, last setting.Resources
	problems     setting.Problems
}

func (o *opener) keys(at setting.Problems, source keys.Source) jwt.Keys {
	set, err := setting.Open(o.opened, o.last, source, func() (*keys.Set, error) { return keys.Open(source, nil, o.sinks) })
	at.Add(err)
	return set
}

func openDomain(c Config, sinks observe.Sinks, last *domain) (*domain, error) {
	if err := c.checkSettings().Err(); err != nil {
		return nil, err
	}
	issuer, err := url.Parse(c.Issuer)
	if err != nil {
		return nil, err
	}
	o := &opener{sinks, setting.Resources{}, last.resources, setting.NewProblems()}
	d := &domain{Config: c, path: strings.TrimSuffix(issuer.Path, "/"), names: []string{c.Issuer, c.endpoint(tokenPath)}, resources: o.opened}

	d.ring, err = keys.OpenRing(c.SigningKeys, sinks.Logger())
	o.problems.At("signingKeys").Add(err)
	d.verifier = txntoken.Verifier{TrustDomain: c.TrustDomain, Keys: d.ring}
	d.store, err = setting.Open(o.opened, o.last, c.Store, func() (*replay.Store, error) { return replay.Open(c.Store, sinks.Logger()) })
	o.problems.At("store").Add(err)
	if c.Policy != nil {
		d.policy, err = policy.Open(*c.Policy, c.environment(), sinks, o.opened, o.last)
		o.problems.At("policy").Add(err)
	}
	d.agents = newRegistry(&c)
	d.workloads = openWorkloads(&c, o)
	d.issuers = openIssuers(&c, o, d.ring)
	d.partners = openPartners(&c, o)

	if err := o.problems.Err(); err != nil {
		return nil, errors.Join(err, o.opened.CloseExcept(o.last))
	}
	logRegistry(sinks.Logger(), last.Agents, c.Agents)
	return d, nil
}
