# One sweep on a Ray cluster that KubeRay starts for it and removes afterwards.
# Replace both `image` lines with your build of the Dockerfile beside this file.
# See docs/clusters.md. This example has not been run on Kubernetes.
apiVersion: v1
kind: ConfigMap
metadata:
  name: multic-spec
data:
  spec.yaml: |
    name: mixing
    grid:
      epsilon_max: [0, 0.2, 0.4]
      ce_ratio: [1, 2, 4]
    # For GPUs, write 1 rather than auto: an autoscaler may have no GPU node up at the launch.
    resources: {gpus: 0, cpus: 1}
---
# The journal lives here and outlasts the cluster, so a job that is applied again resumes.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: multic-results
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 10Gi
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: multic-sweep
spec:
  entrypoint: multic sweep run /spec/spec.yaml --workspace /results --address auto
  # Each retry gets a new cluster, and runs only the trials that are missing.
  backoffLimit: 2
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    enableInTreeAutoscaling: true
    headGroupSpec:
      rayStartParams:
        num-cpus: "0" # the head runs the driver and no trials
      template:
        spec:
          securityContext:
            fsGroup: 1000
          containers:
            - name: ray-head
              image: multic:latest
              resources:
                requests: {cpu: "2", memory: 6Gi}
                limits: {cpu: "2", memory: 6Gi}
              volumeMounts:
                - {name: spec, mountPath: /spec}
                - {name: results, mountPath: /results}
          volumes:
            - name: spec
              configMap: {name: multic-spec}
            - name: results
              persistentVolumeClaim: {claimName: multic-results}
    workerGroupSpecs:
      - groupName: trials
        replicas: 2
        minReplicas: 0
        maxReplicas: 8
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: ray-worker
                image: multic:latest
                resources:
                  # For GPUs, add `nvidia.com/gpu: 1` to both.
                  requests: {cpu: "4", memory: 8Gi}
                  limits: {cpu: "4", memory: 8Gi}
