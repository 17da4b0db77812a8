{{- $monitoring := .Values.monitoring }}{{ $it := list . "monitoring" }}
{{- if $monitoring.podMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  {{- include "txngate.metadata" $it | nindent 2 }}
    {{- with $monitoring.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  namespaceSelector: {any: true} {{- /* the services' sidecars too */}}
  selector: {matchLabels: {txngate/metrics: "true"}}
  podMetricsEndpoints: [{port: txngate-admin}]
{{- end }}
{{- if $monitoring.alerts }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "txngate.metadata" $it | nindent 2 }}
    {{- with $monitoring.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec: {{- .Files.Get "files/alerts.yaml" | nindent 2 }}
{{- end }}
{{- if $monitoring.dashboard }}
---
{{ include "txngate.configMap" (append $it (dict "txngate.json" (.Files.Get "files/dashboard.json"))) }}
    grafana_dashboard: "1"
{{- end }}
