{{ include "txngate-sidecar.resources" . }}
