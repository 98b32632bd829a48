# A Ray head and two workers. docs/deploy.md has the commands.
name: d2dcache

x-node: &node
  image: d2dcache:0.2.0
  pull_policy: never
  init: true
  shm_size: 1gb
  mem_limit: ${D2DCACHE_NODE_MEMORY:-4g}  # Ray offers no more than this to actors.
  environment:
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it to a long random secret}

services:
  # The head runs the command, and so holds the journal and the results. It offers agents no CPU.
  head:
    <<: *node
    command:
      - sh
      - -c
      - >-
        exec ray start --head --block --node-ip-address=$$(hostname -i) --port=6379
        --num-cpus=0 --object-store-memory=536870912 --include-dashboard=false
    volumes:
      - results:/results
    healthcheck:
      test: [CMD-SHELL, "ray health-check --address=$$(hostname -i):6379"]
      interval: 10s
      start_period: 30s

  worker:
    <<: *node
    command:
      - sh
      - -c
      - >-
        exec ray start --address=head:6379 --block --node-ip-address=$$(hostname -i)
        --num-cpus=2 --object-store-memory=536870912
    # Healthy once the head lists this node, so that `up --wait` waits for every worker.
    healthcheck:
      test:
        - CMD-SHELL
        - >-
          python -c 'import sys, urllib.request; urllib.request.urlopen(sys.argv[1])'
          http://$$(hostname -i):52365/api/local_raylet_healthz
      interval: 5s
      start_period: 60s
    deploy:
      replicas: 2
    depends_on:
      head:
        condition: service_healthy

networks:
  default:
    internal: true  # No route in or out: Ray's traffic is authenticated but not encrypted.

volumes:
  results:
