# One image for the MLflow server and every Ray node, whose versions must match to the patch.
FROM python:3.11-slim-bookworm

# docker-compose.gpu.yml sets this to PyPI, whose torch brings the CUDA libraries.
ARG TORCH_INDEX=https://download.pytorch.org/whl/cpu
COPY constraints.txt /src/
RUN pip install --no-cache-dir --constraint /src/constraints.txt --index-url "$TORCH_INDEX" --no-deps torch
COPY pyproject.toml README.md LICENSE /src/
COPY har /src/har
COPY conf /src/conf
COPY sweeps /src/sweeps
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src[ray,server]"

# Without ray_bootstrap_config.yaml, a Ray head asks cloud metadata addresses where it runs.
RUN useradd --create-home har \
    && echo '{}' > /home/har/ray_bootstrap_config.yaml \
    && install --directory --owner har /workspace /data /artifacts
USER har
WORKDIR /workspace
