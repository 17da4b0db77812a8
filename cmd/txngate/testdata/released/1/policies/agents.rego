# Guard rails for agents, each of which gives its own reason.
package txngate

import data.txngate.txn

allow := {"allowed": false, "reason": "agents_may_not_delete"} if {
	txn.agentic
	method == "DELETE"
} else := {"allowed": false, "reason": "chain_too_long"} if {
	not txn.within_hops(3)
} else := {"allowed": false, "reason": "write_needs_assurance"} if {
	not method in {"GET", "HEAD"}
	not txn.assurance_at_least("medium")
} else := {"allowed": true, "headers": {"x-user": input.token.sub}}

method := upper(input.attributes.request.http.method)
