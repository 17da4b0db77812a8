{{- if .Values.test.enabled }}
{{- $it := list . "test" }}{{ $name := printf "%s-test" (include "txngate.name" .) }}
{{ include "txngate.serviceAccount" $it }}
---
{{ include "txngate.configMap" (append $it (dict "sidecar.yaml" (print (include "txngate.clientConfig" .) "\n  timeout: 10s\noutbound: {}\n"))) }}
---
apiVersion: v1
kind: Pod
metadata:
  {{- include "txngate.metadata" $it | nindent 2 }}
    {{- if .Values.istio.enabled }}
    sidecar.istio.io/inject: "true"
    {{- end }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
    sidecar.istio.io/nativeSidecar: "true" {{- /* or the pod would never finish */}}
spec:
  restartPolicy: Never
  serviceAccountName: {{ $name }}
  {{- include "txngate.podSecurity" . | nindent 2 }}
  containers:
    - name: probe
      args: [probe, --config, /etc/txngate/sidecar.yaml, --scope, txngate.test]
      {{- include "txngate.image" . | nindent 6 }}
      {{ include "txngate.containerSecurity" . }}
      resources: {requests: {cpu: 10m, memory: 32Mi}, limits: {memory: 128Mi}}
      volumeMounts:
        - {name: config, mountPath: /etc/txngate, readOnly: true}
        - {name: credentials, mountPath: /var/run/secrets/txngate, readOnly: true}
  volumes:
    - {name: config, configMap: {name: {{ $name }}}}
    {{- include "txngate.clientVolume" . | nindent 4 }}
{{- end }}
