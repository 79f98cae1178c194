# Syncs without end. More replicas share the tables, and each has its own throttle.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sslr
spec:
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: sslr
  template:
    metadata:
      labels:
        app.kubernetes.io/name: sslr
      annotations:
        prometheus.io/scrape: 'true'
        prometheus.io/port: '9187'
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: sslr
          # Build it from the Dockerfile, and name your own registry here.
          image: sslr:0.1.0
          args: [--continuous, --config, /etc/sslr/sslr.json, --listen, '0.0.0.0:9187']
          env:
            - name: LOG_FORMAT
              value: json
          envFrom:
            - secretRef:
                name: sslr
          ports:
            - name: metrics
              containerPort: 9187
          # /healthz fails while a database is down or a table is failing. A restart mends neither, so it decides
          # readiness only; /metrics answers as long as the process does.
          readinessProbe:
            httpGet:
              path: /healthz
              port: metrics
            periodSeconds: 15
            timeoutSeconds: 5
          livenessProbe:
            httpGet:
              path: /metrics
              port: metrics
            periodSeconds: 30
            timeoutSeconds: 10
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
