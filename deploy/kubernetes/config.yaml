# The config for deployment.yaml and cronjob.yaml. The connections come from a secret:
#   kubectl create secret generic sslr --from-literal=SOURCE_DB_URL=... --from-literal=TARGET_DB_URL=...
apiVersion: v1
kind: ConfigMap
metadata:
  name: sslr
data:
  sslr.json: |
    {
      "source": "${SOURCE_DB_URL}",
      "target": "${TARGET_DB_URL}",
      "tables": ["*"]
    }
