FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY engine engine
COPY worker worker
COPY api api
COPY frontend frontend
COPY examples examples
RUN python -m venv /opt/tamis && /opt/tamis/bin/pip install --no-cache-dir ".[postgres]"

FROM python:3.12-slim
RUN useradd --create-home --uid 10001 tamis && install -d -o tamis -g tamis /data
COPY --from=build /opt/tamis /opt/tamis
ENV PATH=/opt/tamis/bin:$PATH TAMIS_DATA_DIR=/data
USER 10001
WORKDIR /home/tamis
VOLUME /data
EXPOSE 8000
ENTRYPOINT ["tamis"]
CMD ["serve", "--host", "0.0.0.0"]
