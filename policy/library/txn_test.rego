package txngate.txn_test

import data.txngate.txn

user := {"token": {"txn": "t", "scope": "a b", "req_wl": "gateway,orders"}}

chain(metadata) := object.union(user, {"token": {"agentic_ctx": {
	"originator": "assistant",
	"current_actor": "billing",
	"chain_metadata": metadata,
}}})

test_scopes_are_whole_values if {
	txn.has_scope("b") with input as user
	not txn.has_scope("a b") with input as user
}

test_call_chain if {
	txn.passed_through("gateway") with input as user
	not txn.passed_through("gate") with input as user
	txn.requester == "orders" with input as user
}

test_agents if {
	agents := chain({"hop_count": 2})
	[txn.originator, txn.current_actor] == ["assistant", "billing"] with input as agents
	txn.within_hops(2) with input as agents
	not txn.within_hops(1) with input as agents
	txn.within_hops(0) with input as user
}

test_assurance_follows_the_order if {
	low := chain({"hop_count": 1, "min_assurance_level": "low"})
	txn.assurance_at_least("low") with input as low
	not txn.assurance_at_least("high") with input as low
	txn.assurance_at_least("high") with input as low with data.txngate.settings.assurance_levels as ["high", "low"]
	txn.assurance_at_least("high") with input as user
}

test_an_unknown_level_is_the_lowest if {
	every metadata in [{"hop_count": 1}, {"hop_count": 1, "min_assurance_level": "supreme"}] {
		agents := chain(metadata)
		txn.assurance_at_least("unverified") with input as agents
		not txn.assurance_at_least("low") with input as agents
	}
	not txn.assurance_at_least("supreme") with input as user
}

test_nothing_holds_without_a_token if {
	not txn.within_hops(5) with input as {}
	not txn.assurance_at_least("unverified") with input as {}
}
