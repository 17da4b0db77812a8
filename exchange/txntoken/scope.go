package txntoken

import (
	"errors"
	"slices"
	"strings"
)

// A Scope is a set of scope values. Its text form separates them by spaces.
type Scope []string

// ParseScope reads the text form (RFC 6749 §3.3) and drops repeated values.
func ParseScope(text string) (Scope, error) {
	if strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' || r == '"' || r == '\\' }) {
		return nil, errors.New("a scope is printable ASCII without quotes or backslashes")
	}
	var scope Scope
	seen := map[string]bool{}
	for value := range strings.FieldsSeq(text) {
		if !seen[value] {
			seen[value] = true
			scope = append(scope, value)
		}
	}
	return scope, nil
}

func (s Scope) String() string { return strings.Join(s, " ") }

// Has reports whether value is in the scope.
func (s Scope) Has(value string) bool { return slices.Contains(s, value) }

// Lacks returns the values of want that are not in s.
func (s Scope) Lacks(want Scope) Scope {
	var missing Scope
	for _, value := range want {
		if !s.Has(value) {
			missing = append(missing, value)
		}
	}
	return missing
}

// Within returns the values of s that are also in limit.
func (s Scope) Within(limit Scope) Scope { return limit.Lacks(s).Lacks(s) }

// MarshalText returns the text form.
func (s Scope) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText is [ParseScope].
func (s *Scope) UnmarshalText(text []byte) (err error) {
	*s, err = ParseScope(string(text))
	return err
}
