# Through SDS, Envoy follows a mounted Secret as it rotates.
resources:
  - "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.Secret
    name: {{ .name }}
    {{- if eq .part "roots" }}
    validation_context:
      trusted_ca: {filename: {{ .dir }}/ca.crt}
    {{- else }}
    tls_certificate:
      certificate_chain: {filename: {{ .dir }}/tls.crt}
      private_key: {filename: {{ .dir }}/tls.key}
    {{- end }}
      watched_directory: {path: {{ .dir }}}
