{{- $edge := .Values.edge }}{{ $gateway := $edge.gateway }}{{ $it := list . "edge" }}
{{- $name := printf "%s-edge" (include "txngate.name" .) }}
{{- if and $edge.enabled (ne $edge.wiring "envoy") }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "txngate.metadata" $it | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{- include "txngate.selector" $it | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: grpc-check}]
      from:
        - namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: {{ quote $gateway.namespace }}}}
          podSelector: {matchLabels: {{ toJson $gateway.podLabels }}}
    - ports: [{port: txngate-admin}]
---
{{- if eq $edge.wiring "istio" }}
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata:
  name: {{ $name }}
  namespace: {{ quote $gateway.namespace }}
  labels: {{- include "txngate.labels" $it | nindent 4 }}
spec:
  selector: {matchLabels: {{ toJson $gateway.podLabels }}}
  action: CUSTOM
  provider: {name: {{ quote $gateway.provider }}}
  {{- $hosts := list }}{{ range $gateway.hosts }}{{ $hosts = concat $hosts (list . (print . ":*")) }}{{ end }}
  rules: [{ {{- with $hosts }}to: [{operation: {hosts: {{ toJson . }}}}]{{ end -}} }]
{{- else }}
{{- $namespace := $gateway.targetNamespace | default .Release.Namespace }}
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: SecurityPolicy
metadata:
  name: {{ $name }}
  namespace: {{ quote $namespace }}
  labels: {{- include "txngate.labels" $it | nindent 4 }}
spec:
  targetRefs:
    {{- range $gateway.targetRefs }}
    - {{ merge (deepCopy .) (dict "group" "gateway.networking.k8s.io") | toJson }}
    {{- end }}
  extAuth:
    grpc:
      backendRefs: [{name: {{ $name }}, namespace: {{ quote .Release.Namespace }}, port: {{ int $edge.port }}}]
    timeout: 2s
    failOpen: false
    statusOnError: 503
    {{- with $gateway.maxBodyBytes }}
    bodyToExtAuth: {maxRequestBytes: {{ int . }}}
    {{- end }}
{{- if ne $namespace .Release.Namespace }}
---
apiVersion: gateway.networking.k8s.io/v1beta1
kind: ReferenceGrant
metadata: {{- include "txngate.metadata" $it | nindent 2 }}
spec:
  from: [{group: gateway.envoyproxy.io, kind: SecurityPolicy, namespace: {{ quote $namespace }}}]
  to: [{group: "", kind: Service, name: {{ $name }}}]
{{- end }}
{{- end }}
{{- end }}
