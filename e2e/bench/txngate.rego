package txngate

default allow := false

allow if {
	input.attributes.request.http.method == "POST"
	input.token.tctx.action in {"BUY", "SELL"}
	input.token.tctx.quantity > 0
	input.token.tctx.quantity <= 100
	input.token.agentic_ctx.originator == "assistant"
	input.token.agentic_ctx.chain_metadata.hop_count <= 2
	input.token.agentic_ctx.chain_metadata.min_assurance_level in {"low", "medium", "high"}
}
