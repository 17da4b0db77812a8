{{- define "txngate-sidecar.istio" -}}
{{- $v := .Values.txngate }}{{ $pods := dict "txngate/sidecar" (include "txngate-sidecar.name" .) | toJson -}}
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata: {{- include "txngate-sidecar.metadata" (list . "txngate") | nindent 2 }}
spec:
  selector: {matchLabels: {{ $pods }}}
  action: CUSTOM
  provider: {name: {{ quote $v.istio.provider }}}
  rules: [{}]
{{- if hasKey $v.config "outbound" }}
---
{{- /* A CUSTOM policy does not apply to a pod's own calls. */}}
apiVersion: networking.istio.io/v1alpha3
kind: EnvoyFilter
metadata: {{- include "txngate-sidecar.metadata" (list . "txngate") | nindent 2 }}
spec:
  workloadSelector: {labels: {{ $pods }}}
  configPatches:
    - applyTo: HTTP_FILTER
      match:
        context: SIDECAR_OUTBOUND
        listener:
          filterChain:
            filter:
              name: envoy.filters.network.http_connection_manager
              subFilter: {name: envoy.filters.http.router}
      patch:
        operation: INSERT_BEFORE
        value:
          name: envoy.filters.http.ext_authz
          typed_config:
            "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
            transport_api_version: V3
            grpc_service:
              envoy_grpc: {cluster_name: "outbound|9193||txngate.local", authority: txngate.local}
              timeout: 3s
            failure_mode_allow: false
            status_on_error: {code: ServiceUnavailable}
{{- end }}
{{- end }}
