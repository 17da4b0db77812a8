// Package envoy holds the Envoy configuration that users copy, so that the demo
// and the tests can run those very files.
package envoy

import _ "embed"

// Edge is edge.yaml: a gateway in front of a trust domain.
//
//go:embed edge.yaml
var Edge string

// Sidecar is sidecar.yaml: the proxy beside one service.
//
//go:embed sidecar.yaml
var Sidecar string
