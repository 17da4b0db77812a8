package txngate_test

import data.txngate

call(method, hops, level) := {
	"attributes": {"request": {"http": {"method": method}}},
	"token": {"txn": "t", "sub": "user-1", "agentic_ctx": {"chain_metadata": {"hop_count": hops, "min_assurance_level": level}}},
}

test_any_agent_may_read if {
	txngate.allow == {"allowed": true, "headers": {"x-user": "user-1"}} with input as call("GET", 1, "low")
}

test_writing_needs_medium_assurance if {
	txngate.allow.allowed with input as call("POST", 1, "medium")
	txngate.allow.reason == "write_needs_assurance" with input as call("POST", 1, "low")
}

test_no_agent_may_delete if txngate.allow.reason == "agents_may_not_delete" with input as call("DELETE", 1, "high")

test_three_hops_at_most if txngate.allow.reason == "chain_too_long" with input as call("GET", 4, "high")
