FROM python:3.11.11-slim-bookworm

COPY pyproject.toml README.md /src/
COPY service /src/service
RUN pip install --no-cache-dir /src

RUN useradd --system --uid 10001 sgwmon && install --directory --owner sgwmon /var/lib/sgwmon
USER sgwmon
EXPOSE 8000
ENTRYPOINT ["sgwmon"]
