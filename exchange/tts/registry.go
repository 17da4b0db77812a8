package tts

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/txngate/txngate/exchange/exactjson"
	"github.com/txngate/txngate/exchange/txntoken"
)

// unregisteredPrefix keeps an unknown agent from bearing a known one's name.
const unregisteredPrefix = "unregistered:"

// A registry knows agents by their authenticated identities.
type registry struct {
	byClient   map[oauthClient]*txntoken.Agent
	byWorkload map[string]*txntoken.Agent
	ids        map[string]bool
}

type oauthClient struct{ issuer, id string }

func newRegistry(c *Config) registry {
	r := registry{map[oauthClient]*txntoken.Agent{}, map[string]*txntoken.Agent{}, map[string]bool{}}
	for _, entry := range c.Agents.Registry {
		agent := &txntoken.Agent{AgentRef: txntoken.AgentRef{ID: entry.id()}, Assurance: entry.Assurance, Attributes: entry.Attributes}
		r.ids[agent.ID] = true
		if entry.ClientID != "" {
			r.byClient[oauthClient{c.issuerOf(&entry), entry.ClientID}] = agent
		}
		if entry.Workload != "" {
			r.byWorkload[entry.Workload] = agent
		}
	}
	return r
}

// client returns the agent that holds an access token, if it is one. A client
// that is not registered but acts for someone is an agent of the lowest level.
func (r registry) client(c oauthClient, t *token, actor txntoken.Object) *txntoken.Agent {
	var agent txntoken.Agent
	switch registered := r.byClient[c]; {
	case registered != nil:
		agent = *registered
	case actor != nil:
		name, _ := exactjson.Text(actor["sub"])
		agent.ID = cmp.Or(name, c.id, "unknown")
		if r.ids[agent.ID] || reserved(agent.ID) || strings.HasPrefix(agent.ID, unregisteredPrefix) {
			agent.ID = unregisteredPrefix + agent.ID
		}
	default:
		return nil
	}
	agent.SessionID = t.text("sid")
	return &agent
}

// logRegistry leaves an audit trail of every change to the registry.
func logRegistry(log *slog.Logger, last, next Agents) {
	if digest(last) == digest(next) {
		return
	}
	before := map[string]string{}
	for _, a := range last.Registry {
		before[a.id()] = digest(a)
	}
	for _, a := range next.Registry {
		if before[a.id()] != digest(a) {
			log.Info("an agent was registered or changed", "agent", a.id(), "name", a.Name, "assurance", a.Assurance, "digest", digest(a))
		}
		if len(next.AssuranceLevels) > 0 && !slices.Contains(next.AssuranceLevels, a.Assurance) {
			log.Warn("an agent's level is not in assuranceLevels, so it counts as the lowest", "agent", a.id())
		}
		delete(before, a.id())
	}
	for id := range before {
		log.Info("an agent was removed", "agent", id)
	}
	log.Info("the agent registry is in force", "agents", len(next.Registry), "digest", digest(next))
}

func digest[T Agent | Agents](value T) string {
	return fmt.Sprintf("sha256:%x", sha256.Sum256(fmt.Appendf(nil, "%#v", value)))
}
