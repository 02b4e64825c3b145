# The one image that every role runs. It holds no key and no record.
# BASE_IMAGE needs Python 3.11 or later, with venv. If ./wheels holds wheels, nothing is downloaded.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS libraries
# The brackets make the folder optional, and the list of what your own plant needs.
COPY pyproject.toml wheel[s] plant-requirements.tx[t] /wheels/
ENV PATH=/opt/dvrft/bin:$PATH PIP_FIND_LINKS=/wheels PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
RUN python3 -m venv /opt/dvrft \
 && if ls /wheels/*.whl >/dev/null 2>&1; then /opt/dvrft/bin/pip config --site set global.no-index true; fi \
 && python3 -c 'import sys, tomllib; print(*tomllib.load(sys.stdin.buffer)["project"]["dependencies"], sep="\n")' \
      </wheels/pyproject.toml >/requirements.txt \
 && touch /wheels/plant-requirements.txt \
 && /opt/dvrft/bin/pip install --quiet --requirement /requirements.txt --requirement /wheels/plant-requirements.txt

# A stage of its own, so that a change to the sources does not install the libraries again.
FROM libraries AS package
COPY . /source
RUN pip install --quiet --no-deps --no-warn-script-location --prefix /package /source

FROM ${BASE_IMAGE}
ENV PATH=/opt/dvrft/bin:$PATH PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 HOME=/tmp
RUN install --directory --owner 10001 --group 10001 /results
USER 10001:10001
WORKDIR /
# The host's user deletes the results by way of their group.
ENTRYPOINT ["sh", "-c", "umask 002 && exec \"$@\"", "sh"]
CMD ["dvrft", "--help"]
# Last, because on some storage drivers every later step would compare all of these files again.
COPY --from=libraries /opt/dvrft /opt/dvrft
COPY --from=package /package /opt/dvrft
