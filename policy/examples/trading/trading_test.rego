package txngate_test

import data.txngate

by_user(quantity) := {"token": {"txn": "t", "tctx": {"quantity": quantity}}}

by_agents(quantity, hops) := object.union(by_user(quantity), {"token": {"agentic_ctx": {"chain_metadata": {"hop_count": hops}}}})

test_a_user_may_order_up_to_1000 if {
	txngate.allow with input as by_user(1000)
	not txngate.allow with input as by_user(1001)
}

test_an_agent_may_order_up_to_100 if {
	txngate.allow with input as by_agents(100, 2)
	not txngate.allow with input as by_agents(101, 1)
}

test_a_long_chain_may_not_order if not txngate.allow with input as by_agents(1, 3)

test_the_quantity_is_a_positive_number if {
	every quantity in [null, true, "5", 0, -5] {
		not txngate.allow with input as by_user(quantity)
	}
}
