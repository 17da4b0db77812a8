package txngate_test

import data.txngate

call(scope, tctx) := {"token": {"txn": "t", "scope": scope, "tctx": tctx}}

test_session_messages_pass if txngate.allow with input as call("mcp", {})

test_each_tool_has_its_scope if {
	txngate.allow with input as call("quotes.read", {"tool": "quote"})
	not txngate.allow with input as call("quotes.read", {"tool": "buy", "quantity": 1})
}

test_buying_is_limited if {
	txngate.allow with input as call("trade.stocks", {"tool": "buy", "quantity": 100})
	not txngate.allow with input as call("trade.stocks", {"tool": "buy", "quantity": 101})
}

test_an_unknown_tool_is_refused if not txngate.allow with input as call("mcp trade.stocks", {"tool": "sell"})
