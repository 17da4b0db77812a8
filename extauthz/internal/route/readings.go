package route

import (
	"iter"
	"slices"
	"strings"

	"github.com/txngate/txngate/extauthz/internal/request"
)

// liberties are what some services do to a path before they route it. Each
// returns nil where it would change nothing.
var liberties = []func(segments []string) []string{splitEncoded, dropParameters, dropFinalSlash}

// rivals yields the guarded groups that a service could pick for a request, by
// ignoring case and taking any of the liberties.
func (t *Table[R]) rivals(r *request.Request, segments []string) iter.Seq[*group[R]] {
	return func(yield func(*group[R]) bool) {
		lower := make([]string, len(segments))
		for i, segment := range segments {
			lower[i] = strings.ToLower(segment)
		}
		readings := [][]string{lower}
		for _, liberty := range liberties {
			for _, reading := range readings {
				if changed := liberty(reading); changed != nil {
					readings = append(readings, changed)
				}
			}
		}
		host, _ := r.Host()
		method := strings.ToUpper(r.Method())
		for _, reading := range readings {
			g := find[R](&t.folded, probe(method, host, reading))
			if g == nil { // ServeMux redirects /a to the pattern /a/, as other routers would serve it
				g = find[R](&t.folded, probe(method, host, append(slices.Clip(reading), "")))
			}
			if g != nil && g.guarded() && !yield(g) {
				return
			}
		}
	}
}

func splitEncoded(segments []string) []string {
	if !slices.ContainsFunc(segments, func(s string) bool { return strings.ContainsFunc(s, request.Separator) }) {
		return nil
	}
	return tidy(strings.Split(strings.ReplaceAll(strings.Join(segments, "/"), `\`, "/"), "/"))
}

func dropParameters(segments []string) []string {
	if !slices.ContainsFunc(segments, func(s string) bool { return strings.Contains(s, ";") }) {
		return nil
	}
	bare := make([]string, len(segments))
	for i, segment := range segments {
		bare[i], _, _ = strings.Cut(segment, ";")
	}
	return tidy(bare)
}

func dropFinalSlash(segments []string) []string {
	if last := len(segments) - 1; last > 0 && segments[last] == "" {
		return segments[:last]
	}
	return nil
}

// tidy merges the slashes that a liberty has brought together.
func tidy(segments []string) []string {
	last := segments[len(segments)-1]
	return append(slices.DeleteFunc(segments[:len(segments)-1], func(s string) bool { return s == "" }), last)
}
