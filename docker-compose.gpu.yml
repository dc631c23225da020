# Gives each Ray worker an NVIDIA GPU. Lay it over docker-compose.yml, as docs/clusters.md shows.
services:
  ray-worker:
    build:
      context: .
      args:
        TORCH_INDEX: https://pypi.org/simple
    deploy:
      resources:
        reservations:
          devices:
            - { driver: nvidia, count: 1, capabilities: [gpu] }
