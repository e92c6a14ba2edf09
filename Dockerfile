ARG PYTHON_IMAGE=python:3.12-slim

# Only this list reaches the layer of dependencies, so a change of source installs none again.
FROM $PYTHON_IMAGE AS requirements
COPY pyproject.toml /source/
COPY deploy/requirements.py /source/deploy/
RUN python /source/deploy/requirements.py > /requirements.txt

FROM $PYTHON_IMAGE
COPY constraints.txt /tmp/
COPY --from=requirements /requirements.txt /tmp/
RUN useradd --create-home --uid 10001 nashfleet \
    && pip install --no-cache-dir --constraint /tmp/constraints.txt --requirement /tmp/requirements.txt
COPY . /tmp/source
RUN pip install --no-cache-dir --no-deps --no-build-isolation /tmp/source && rm -r /tmp/source
USER nashfleet
WORKDIR /home/nashfleet
ENTRYPOINT ["nashfleet"]
CMD ["--help"]
