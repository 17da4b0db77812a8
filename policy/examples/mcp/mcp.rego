# Tools of an MCP server. The routes put the JSON-RPC method, the tool and its
# arguments into tctx and bind them, so this decides on what the server will run.
package txngate

import data.txngate.txn

default allow := false

# The session's own messages, such as initialize and tools/list.
allow if {
	txn.has_scope("mcp")
	not input.token.tctx.tool
}

allow if {
	input.token.tctx.tool == "quote"
	txn.has_scope("quotes.read")
}

allow if {
	input.token.tctx.tool == "buy"
	txn.has_scope("trade.stocks")
	txn.assurance_at_least("low")
	is_number(input.token.tctx.quantity)
	input.token.tctx.quantity > 0
	input.token.tctx.quantity <= 100
}
