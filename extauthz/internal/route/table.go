// Package route finds the one route that a request belongs to, and reads the
// values that a route names. What a route then demands is left to each role.
package route

import (
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/setting"
	"github.com/txngate/txngate/extauthz/internal/request"
)

// A Spec says which requests belong to a route.
type Spec struct {
	Pattern string // as for http.ServeMux
	When    map[string][]jsontext.Value
	// Demands name all that the route asks of a request; a public one has none.
	Demands []string
}

// A Table is a set of routes. Its zero value is empty.
type Table[R any] struct {
	exact  http.ServeMux
	folded http.ServeMux // the same patterns in lower case
	groups map[string]*group[R]
}

// A group is the routes of one pattern, those with most conditions first.
// It is a handler only so that a ServeMux will hold it.
type group[R any] struct {
	http.Handler
	entries []entry[R]
	demands []string // of any of the routes
}

// selective reports whether the conditions leave some requests with no route.
func (g *group[R]) selective() bool { return len(g.entries[len(g.entries)-1].when) > 0 }

func (g *group[R]) guarded() bool { return len(g.demands) > 0 || g.selective() }

// covers reports whether each of g's routes demands all that any of other's does.
func (g *group[R]) covers(other *group[R]) bool {
	if other.selective() {
		return false
	}
	for _, e := range g.entries {
		if slices.ContainsFunc(other.demands, func(d string) bool { return !slices.Contains(e.demands, d) }) {
			return false
		}
	}
	return true
}

type entry[R any] struct {
	when    conditions
	demands []string
	route   R
}

// Empty reports whether the table has no route.
func (t *Table[R]) Empty() bool { return len(t.groups) == 0 }

// Add puts a route in the table, and returns a name for it.
func (t *Table[R]) Add(p setting.Problems, spec Spec, route R) (name string) {
	pattern, folded := spellings(spec.Pattern)
	when := parseConditions(p.At("when"), spec.When, pattern)
	g := t.groups[pattern]
	if g == nil {
		g = new(group[R])
		if err := t.register(pattern, folded, g); err != nil {
			p.At("match").Add(err)
			return pattern
		}
	}
	for _, other := range g.entries {
		if len(other.when) == len(when) && !when.exclude(other.when) {
			p.At("match").Addf("another route with this pattern fits the same requests; tell them apart with when")
		}
	}
	g.entries = append(g.entries, entry[R]{when, spec.Demands, route})
	slices.SortStableFunc(g.entries, func(a, b entry[R]) int { return len(b.when) - len(a.when) })
	g.demands = append(g.demands, spec.Demands...)
	return strings.TrimSpace(pattern + " " + when.String())
}

var registeredAt = regexp.MustCompile(` \(registered at [^)]*\)`)

func (t *Table[R]) register(pattern, folded string, g *group[R]) (err error) {
	defer func() { // a panic is how ServeMux reports a bad pattern
		if cause := recover(); cause != nil {
			message := strings.Join(strings.Fields(registeredAt.ReplaceAllString(fmt.Sprint(cause), "")), " ")
			err = fmt.Errorf("%s (a pattern looks like \"POST /orders/{id}\", and must differ from the others by more than case)", message)
		}
	}()
	if err := checkPattern(pattern); err != nil {
		return err
	}
	t.exact.Handle(pattern, g)
	t.folded.Handle(folded, g)
	if t.groups == nil {
		t.groups = map[string]*group[R]{}
	}
	t.groups[pattern] = g
	return nil
}

// Match returns the most specific route that fits the request, provided that no
// other way to read its path leads to a route that may demand more.
func (t *Table[R]) Match(r *request.Request) (none R, err error) {
	segments, err := r.Segments()
	if err != nil {
		return none, err
	}
	host, _ := r.Host()
	g := find[R](&t.exact, probe(r.Method(), host, segments))
	if g == nil {
		return none, reason.NoRoute.Because("no pattern fits the method, the host and the path")
	}
	for other := range t.rivals(r, segments) {
		if other != g && !g.covers(other) {
			return none, reason.PathAmbiguous.Because("a service that reads it another way would pick a route that demands more")
		}
	}
	for _, e := range g.entries {
		if ok, err := e.when.hold(r); err != nil {
			return none, err
		} else if ok {
			return e.route, nil
		}
	}
	return none, reason.NoRoute.Because("the pattern fits, but no route's when does")
}

// Near reports whether any reading of the request fits a pattern that is not public.
func (t *Table[R]) Near(r *request.Request) bool {
	segments, err := r.Segments()
	for range t.rivals(r, segments) {
		return true
	}
	return err != nil
}

func find[R any](mux *http.ServeMux, asked *http.Request) *group[R] {
	if asked.URL.Path == "" { // CONNECT
		return nil
	}
	handler, _ := mux.Handler(asked)
	g, _ := handler.(*group[R])
	return g
}

func probe(method, host string, segments []string) *http.Request {
	u := new(url.URL)
	if len(segments) > 0 {
		u.Path = "/" + strings.Join(segments, "/")
	}
	if strings.Count(u.Path, "/") > len(segments) { // a segment holds a slash
		for _, segment := range segments {
			u.RawPath += "/" + url.PathEscape(segment)
		}
	}
	return &http.Request{Method: method, Host: host, URL: u}
}
