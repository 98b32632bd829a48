# One run on a Ray cluster that KubeRay (1.6 or newer) creates for it and then removes.
# Push the image of deploy/Dockerfile to your registry, and put its name in both places below.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: d2dcache-results
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 10Gi
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: d2dcache
spec:
  # The command runs on the head, and writes its journal and results to a new folder under runs/ in
  # the image's working folder, /results.
  entrypoint: >-
    d2dcache run --address auto --placement pooled
    --clusters 500 --users 20 --epochs 3
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 600
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"
        object-store-memory: "536870912"
      template:
        spec:
          securityContext:
            runAsNonRoot: true
            fsGroup: 1000
          containers:
            - name: head
              image: d2dcache:0.2.0
              resources:
                requests: {cpu: "1", memory: 4Gi}
                limits: {cpu: "1", memory: 4Gi}
              # The job is submitted to the dashboard once every pod is ready. KubeRay 1.6's own
              # probe does not wait for the dashboard, so the submission could come first and fail.
              readinessProbe:
                httpGet: {path: /api/gcs_healthz, port: 8265}
                periodSeconds: 5
                timeoutSeconds: 5
                failureThreshold: 10
              volumeMounts:
                - {name: results, mountPath: /results}
          volumes:
            - name: results
              persistentVolumeClaim:
                claimName: d2dcache-results
    workerGroupSpecs:
      - groupName: agents
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams:
          object-store-memory: "536870912"
        template:
          spec:
            securityContext:
              runAsNonRoot: true
            containers:
              - name: worker
                image: d2dcache:0.2.0
                resources:
                  requests: {cpu: "2", memory: 4Gi}
                  limits: {cpu: "2", memory: 4Gi}
