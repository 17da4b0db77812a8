package txngate_test

import data.txngate

asks(kind, claims) := {"request": {"kind": kind}, "subject": {"claims": claims}}

test_a_new_transaction_gets_the_customer_type if {
	txngate.allow.tctx.customer_type == {"geo": "US", "level": "VIP"} with input as asks("issue", {"geo": "US", "level": "VIP"})
}

test_a_replacement_passes_unchanged if txngate.allow == true with input as asks("replace", {})

test_a_suspended_account_is_refused if txngate.allow == false with input as asks("issue", {"suspended": true})
