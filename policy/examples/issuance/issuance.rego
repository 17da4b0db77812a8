# An issuance policy for the token service: it refuses suspended accounts, and
# records the customer's type in every new transaction.
package txngate

allow := false if {
	input.subject.claims.suspended
} else := {"allowed": true, "tctx": {"customer_type": customer_type}} if {
	input.request.kind == "issue"
} else := true

customer_type := {
	"geo": object.get(input.subject.claims, "geo", "unknown"),
	"level": object.get(input.subject.claims, "level", "standard"),
}
