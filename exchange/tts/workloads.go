package tts

import (
	"cmp"
	"crypto/x509"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/time/rate"

	"github.com/txngate/txngate/exchange/exactjson"
	"github.com/txngate/txngate/exchange/internal/jwt"
	"github.com/txngate/txngate/exchange/txntoken"
)

// subjectSeparators end the levels of a subject hierarchy.
const subjectSeparators = "/:"

type workload struct {
	*Workload
	assertionKeys  jwt.Keys // nil unless it uses private_key_jwt
	selfSignedKeys jwt.Keys
	limiter        *rate.Limiter
}

// workloads are the two trust relationships of the headless JWT draft: with the
// platforms, and with each workload.
type workloads struct {
	platforms map[string]jwt.Keys
	byID      map[string]*workload
	bySubject map[platformSubject][]*workload // most claims first
	byName    map[string]*workload            // in a certificate
	seen      cache[caller]
}

type platformSubject struct {
	issuer, subject string
	prefix          bool
}

func openWorkloads(c *Config, o *opener) *workloads {
	ws := &workloads{
		platforms: map[string]jwt.Keys{}, byID: map[string]*workload{},
		bySubject: map[platformSubject][]*workload{}, byName: map[string]*workload{}, seen: newCache[caller](),
	}
	for i, source := range c.WorkloadIssuers {
		ws.platforms[source.Issuer] = o.keys(o.problems.At("workloadIssuers").Index(i), source)
	}
	for i := range c.Workloads {
		at, config := o.problems.At("workloads").Index(i), &c.Workloads[i]
		w := &workload{Workload: config, limiter: rate.NewLimiter(rate.Limit(config.maxRate()), config.maxRate())}
		ws.byID[w.ID] = w
		switch id := w.Identity; {
		case id.present():
			w.assertionKeys = o.keys(at.At("identity"), id.source())
		case id.Issuer != "":
			key := platformSubject{id.Issuer, id.Subject + id.SubjectPrefix, id.SubjectPrefix != ""}
			ws.bySubject[key] = append(ws.bySubject[key], w)
			slices.SortFunc(ws.bySubject[key], func(a, b *workload) int { return len(b.Identity.Claims) - len(a.Identity.Claims) })
		default:
			ws.byName[id.key()] = w
		}
		if w.selfSignedKeys = w.assertionKeys; w.SelfSignedKeys.present() {
			w.selfSignedKeys = o.keys(at.At("selfSignedKeys"), w.SelfSignedKeys.source())
		}
	}
	return ws
}

// key is the same for two identities that nothing could tell apart.
func (id *Identity) key() string {
	switch {
	case id.SPIFFEID != "":
		return "uri " + id.SPIFFEID
	case id.DNSName != "":
		return "dns " + strings.ToLower(id.DNSName)
	case id.Issuer != "":
		return fmt.Sprintf("%q %q %q %s", id.Issuer, id.Subject, id.SubjectPrefix, id.Claims)
	default:
		return "" // an assertion names its workload
	}
}

// matching returns the workloads that fit a platform's JWT best: an exact
// subject before a prefix, a longer prefix before a shorter, more claims before fewer.
func (ws *workloads) matching(t *token) []*workload {
	key := platformSubject{t.Issuer, t.Subject, false}
	for key.subject != "" {
		var best []*workload
		for _, w := range ws.bySubject[key] {
			if (best == nil || len(w.Identity.Claims) == len(best[0].Identity.Claims)) && includes(t.claims, w.Identity.Claims) {
				best = append(best, w)
			}
		}
		if best != nil {
			return best
		}
		key.subject, key.prefix = key.subject[:strings.LastIndexAny(key.subject[:len(key.subject)-1], subjectSeparators)+1], true
	}
	return nil
}

// includes reports whether have holds each member of want. A nested object may
// have further members, and a list may have further elements beside a scalar.
func includes(have, want txntoken.Object) bool {
	for name, wanted := range want {
		var inner, innerWanted txntoken.Object
		var elements []jsontext.Value
		switch got := have[name]; {
		case exactjson.Equal(got, wanted):
		case wanted.Kind() == jsontext.KindBeginObject && got.Kind() == jsontext.KindBeginObject:
			if cmp.Or(json.Unmarshal(got, &inner), json.Unmarshal(wanted, &innerWanted)) != nil || !includes(inner, innerWanted) {
				return false
			}
		case json.Unmarshal(got, &elements) != nil:
			return false
		case !slices.ContainsFunc(elements, func(e jsontext.Value) bool { return exactjson.Equal(e, wanted) }):
			return false
		}
	}
	return true
}

// named returns the workloads that a certificate names.
func (ws *workloads) named(cert *x509.Certificate) []*workload {
	var found []*workload
	add := func(id Identity) {
		if w := ws.byName[id.key()]; w != nil && !slices.Contains(found, w) {
			found = append(found, w)
		}
	}
	if len(cert.URIs) == 1 { // an SVID has exactly one
		add(Identity{SPIFFEID: cert.URIs[0].String()})
	}
	for _, name := range cert.DNSNames {
		add(Identity{DNSName: name})
	}
	return found
}
