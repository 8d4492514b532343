# Untried: this file has not been built.
#
#   docker build -t pfspin .
#   docker run --rm -v "$PWD:/data" pfspin pfspin run tension
ARG FIREDRAKE_VERSION=2026.10.0
FROM firedrakeproject/firedrake:${FIREDRAKE_VERSION}

COPY . /opt/firedrake-pfspin
RUN pip install --no-cache-dir "/opt/firedrake-pfspin[exodus]"

# One thread for each rank. CHOLMOD would start four.
ENV OMP_NUM_THREADS=1 OMP_THREAD_LIMIT=1
WORKDIR /data
