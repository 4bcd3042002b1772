# A StatefulSet because a replica with an empty state folder would issue one more invite.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: semipfl-coordinator
spec:
  replicas: 3
  serviceName: semipfl-admin
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: semipfl-coordinator}
  template:
    metadata:
      labels: {app: semipfl-coordinator}
    spec:
      automountServiceAccountToken: false
      # These would arrive as SEMIPFL_* variables, which are read as flags.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: semipfl-coordinator}
      containers:
        - name: coordinator
          image: semipfl-coordinator
          command: [python, -m, semipfl_cli.containers, coordinator]
          args: [--admin, "0.0.0.0:8080"]
          envFrom:
            - configMapRef: {name: semipfl}
          env:
            - {name: SEMIPFL_DB, value: "postgresql://semipfl@semipfl-database/semipfl"}
            - name: SEMIPFL_ADVERTISE
              valueFrom:
                configMapKeyRef: {name: semipfl, key: SEMIPFL_ADVERTISE}
            - name: SEMIPFL_ADMIN_TOKEN
              valueFrom:
                secretKeyRef: {name: semipfl, key: admin-token}
            - name: PGPASSWORD
              valueFrom:
                secretKeyRef: {name: semipfl, key: database-password}
          ports:
            - {name: devices, containerPort: 50051}
            - {name: admin, containerPort: 8080}
          startupProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 5
            failureThreshold: 120
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 5
            timeoutSeconds: 10
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /var/lib/semipfl}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
---
# TLS ends at the replicas, so the load balancer must pass TCP through.
apiVersion: v1
kind: Service
metadata:
  name: semipfl-devices
spec:
  type: LoadBalancer
  selector: {app: semipfl-coordinator}
  ports:
    - {name: devices, port: 50051, targetPort: devices}
---
apiVersion: v1
kind: Service
metadata:
  name: semipfl-admin
spec:
  clusterIP: None
  selector: {app: semipfl-coordinator}
  ports:
    - {name: admin, port: 8080, targetPort: admin}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: semipfl-coordinator
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: semipfl-coordinator}
