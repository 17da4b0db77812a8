{{- if .Values.istio.enabled }}
apiVersion: networking.istio.io/v1
kind: ServiceEntry
metadata: {{- include "txngate.metadata" (list . "sidecar") | nindent 2 }}
spec:
  hosts: [txngate.local]
  exportTo: ["*"]
  resolution: STATIC
  endpoints: [{address: 127.0.0.1}]
  ports:
    - {name: grpc-inbound, number: 9192, protocol: GRPC}
    - {name: grpc-outbound, number: 9193, protocol: GRPC}
{{- end }}
