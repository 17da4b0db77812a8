{{- $own := eq .Values.txngate.wiring "envoy" }}{{ $port := int .Values.txngate.envoy.servicePort -}}
apiVersion: v1
kind: ServiceAccount
metadata: {name: orders}
automountServiceAccountToken: false
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: orders}
spec:
  selector:
    matchLabels: {app: orders}
  template:
    metadata:
      labels:
        app: orders
        {{- include "txngate-sidecar.labels" . | nindent 8 }}
      annotations:
        {{- include "txngate-sidecar.annotations" . | nindent 8 }}
    spec:
      serviceAccountName: orders
      imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
      initContainers:
        {{- include "txngate-sidecar.initContainers" . | nindent 8 }}
      containers:
        - name: orders
          image: {{ .Values.image | quote }}
          {{- /* With its own Envoy, only loopback keeps callers from going around it. */}}
          args: ["-listen={{ ternary "127.0.0.1" "" $own }}:{{ $port }}", "-text=order taken"]
          {{- if semverCompare ">=1.30.0-0" .Capabilities.KubeVersion.Version }}
          lifecycle: {preStop: {sleep: {seconds: 15}}} {{- /* until its callers have moved on */}}
          {{- end }}
          securityContext:
            {runAsNonRoot: true, runAsUser: 65532, allowPrivilegeEscalation: false,
            capabilities: {drop: [ALL]}, seccompProfile: {type: RuntimeDefault}}
      volumes:
        {{- include "txngate-sidecar.volumes" . | nindent 8 }}
---
apiVersion: v1
kind: Service
metadata: {name: orders}
spec:
  selector: {app: orders}
  ports:
    {{- if $own }}
    - {name: mesh, port: {{ int .Values.txngate.envoy.port }}, targetPort: {{ int .Values.txngate.envoy.port }}}
    {{- else }}
    - {name: http, port: 80, targetPort: {{ $port }}}
    {{- end }}
