# A study on Kubernetes with KubeRay 1.6 or later. It needs the images in a registry of yours, a
# volume claim `hyperlens` that holds study.yaml and the data, and a secret:
#   kubectl create secret generic ray-token --from-literal=auth_token="$(openssl rand -hex 32)"
# Both groups of workers start at zero, and grow with the work.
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
              valueFrom: {secretKeyRef: {name: ray-token, key: auth_token}}
  rayClusterSpec:
    rayVersion: 2.61.0
    # The operator needs the token too: it ends a job whose status it cannot read.
    authOptions: {mode: token, secretName: ray-token}
    enableInTreeAutoscaling: true
    # Long enough to outlast the pause between fits and analyses.
    autoscalerOptions: {idleTimeoutSeconds: 300}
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
        replicas: 0
        minReplicas: 0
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
        replicas: 0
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
