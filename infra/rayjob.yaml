# A study on Kubernetes with KubeRay. It needs the image in a registry of yours, a volume claim
# `hyperlens` that holds study.yaml and the data, and a secret:
#   kubectl create secret generic ray-token --from-literal=token="$(openssl rand -hex 32)"
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: hyperlens
spec:
  entrypoint: hyperlens run /work/study.yaml --out /work/results --address auto
  shutdownAfterJobFinishes: true
  submitterPodTemplate:
    spec:
      restartPolicy: Never
      containers:
        - name: submitter
          image: hyperlens:cpu
          env: &env
            - {name: RAY_AUTH_MODE, value: token}
            - name: RAY_AUTH_TOKEN
              valueFrom: {secretKeyRef: {name: ray-token, key: token}}
  rayClusterSpec:
    rayVersion: 2.61.0
    headGroupSpec:
      serviceType: ClusterIP
      rayStartParams: {num-cpus: "0"}
      template:
        spec:
          securityContext: {fsGroup: 1000}
          containers:
            - name: head
              image: hyperlens:cpu
              env: *env
              resources: {limits: {cpu: "4", memory: 32Gi}}
              volumeMounts: [{name: work, mountPath: /work}]
          volumes:
            - name: work
              persistentVolumeClaim: {claimName: hyperlens}
    workerGroupSpecs:
      - groupName: cpu
        replicas: 2
        minReplicas: 1
        maxReplicas: 16
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: hyperlens:cpu
                env: *env
                resources: {limits: {cpu: "16", memory: 64Gi}}
      - groupName: gpu
        replicas: 1
        minReplicas: 0
        maxReplicas: 4
        rayStartParams: {}
        template:
          spec:
            tolerations: [{key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}]
            containers:
              - name: worker
                image: hyperlens:cuda
                env: *env
                resources: {limits: {cpu: "8", memory: 64Gi, nvidia.com/gpu: "1"}}
