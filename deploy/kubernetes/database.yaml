# One PostgreSQL with no standby. To use your own, leave this file out and change SEMIPFL_DB.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: semipfl-database
spec:
  replicas: 1
  serviceName: semipfl-database
  selector:
    matchLabels: {app: semipfl-database}
  template:
    metadata:
      labels: {app: semipfl-database}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: database
          image: semipfl-database
          args: [-c, max_connections=200]
          env:
            - name: PGPASSWORD
              valueFrom:
                secretKeyRef: {name: semipfl, key: database-password}
          ports:
            - {name: postgresql, containerPort: 5432}
          readinessProbe:
            exec: {command: [pg_isready, --quiet]}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /var/lib/semipfl}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: semipfl-database
spec:
  selector: {app: semipfl-database}
  ports:
    - {name: postgresql, port: 5432, targetPort: postgresql}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: semipfl-database
spec:
  podSelector:
    matchLabels: {app: semipfl-database}
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: semipfl-coordinator}
      ports:
        - {port: 5432}
