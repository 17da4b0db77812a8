// Package baggage lets a token pass through a service that never sees it. The
// service gets a handle in its W3C baggage, which OpenTelemetry carries to its
// onward calls.
package baggage

import (
	"strings"
	"unicode/utf8"
)

// Key is the baggage member that holds a handle.
const Key = "txngate-handle"

// Cut returns the handles in a baggage header, and the header without them.
// The other members stay as they were written, which a parser would not ensure.
func Cut(header string) (handles []string, rest string) {
	if header == "" {
		return nil, ""
	}
	var kept []string
	for member := range strings.SplitSeq(header, ",") {
		key, value, _ := strings.Cut(member, "=")
		value, _, _ = strings.Cut(value, ";")
		switch {
		case strings.EqualFold(strings.TrimSpace(key), Key):
			handles = append(handles, strings.TrimSpace(value))
		case utf8.ValidString(member) && strings.TrimSpace(member) != "": // Envoy takes nothing else back
			kept = append(kept, member)
		}
	}
	return handles, strings.TrimSpace(strings.Join(kept, ","))
}

// With adds a handle to a header. It goes first, since a propagator that is
// short of room drops from the end.
func With(header, handle string) string {
	return strings.TrimSuffix(Key+"="+handle+","+header, ",")
}
