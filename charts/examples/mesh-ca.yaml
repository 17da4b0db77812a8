# A private authority for the namespace, made by cert-manager.
apiVersion: cert-manager.io/v1
kind: Issuer
metadata: {name: self-signed}
spec: {selfSigned: {}}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata: {name: mesh-ca}
spec:
  isCA: true
  commonName: mesh-ca
  secretName: mesh-ca
  duration: 87600h
  privateKey: {algorithm: ECDSA, rotationPolicy: Never}
  issuerRef: {name: self-signed}
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata: {name: mesh-ca}
spec: {ca: {secretName: mesh-ca}}
