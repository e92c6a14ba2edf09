FROM python:3.12-slim
RUN useradd --create-home --uid 10001 nashfleet
COPY . /tmp/source
RUN pip install --no-cache-dir --constraint /tmp/source/constraints.txt /tmp/source \
    && rm -r /tmp/source
USER nashfleet
WORKDIR /home/nashfleet
ENTRYPOINT ["nashfleet"]
CMD ["--help"]
