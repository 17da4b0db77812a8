# Trading limits: people may place larger orders than the agents that act for them.
package txngate

import data.txngate.txn

default allow := false

allow if {
	not txn.agentic
	quantity <= 1000
}

allow if {
	quantity <= 100
	txn.within_hops(2)
}

# Rego puts null and booleans below every number, so a limit needs the type too.
quantity := input.token.tctx.quantity if {
	is_number(input.token.tctx.quantity)
	input.token.tctx.quantity > 0
}
