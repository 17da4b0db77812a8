package jwt

import "strings"

// PartnerPrefix starts the name of every subject, workload and agent that comes
// from another trust domain. Only the token service gives such names.
const PartnerPrefix = "partner:"

// A CallChain is the req_wl claim: workload ids, written with commas between them.
type CallChain []string

// MarshalText joins the ids.
func (c CallChain) MarshalText() ([]byte, error) { return []byte(strings.Join(c, ",")), nil }

// UnmarshalText drops the spaces around an id, and an id that is empty.
func (c *CallChain) UnmarshalText(text []byte) error {
	*c = nil
	for id := range strings.SplitSeq(string(text), ",") {
		if id = strings.TrimSpace(id); id != "" {
			*c = append(*c, id)
		}
	}
	return nil
}
