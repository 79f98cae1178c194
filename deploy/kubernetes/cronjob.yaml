# One sync every five minutes, in place of the Deployment. For a frequent job and a weekly one, make two of
# these, and add --updates-only to one and --deletes-only to the other.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: sslr
spec:
  schedule: '*/5 * * * *'
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 240
  jobTemplate:
    spec:
      # sslr retries what is transient, and the next turn goes on from the last commit.
      backoffLimit: 0
      template:
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          securityContext:
            runAsNonRoot: true
            seccompProfile:
              type: RuntimeDefault
          containers:
            - name: sslr
              # Build it from the Dockerfile, and name your own registry here.
              image: sslr:0.1.0
              args: [sync, --config, /etc/sslr/sslr.json]
              env:
                - name: LOG_FORMAT
                  value: json
              envFrom:
                - secretRef:
                    name: sslr
              resources:
                requests:
                  cpu: 100m
                  memory: 256Mi
                limits:
                  memory: 1Gi
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities:
                  drop: [ALL]
              volumeMounts:
                - name: config
                  mountPath: /etc/sslr
                  readOnly: true
          volumes:
            - name: config
              configMap:
                name: sslr
