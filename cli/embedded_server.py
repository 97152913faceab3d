"""The process of an embedded Prefect server: `python -m chargeahead.cli.embedded_server --host HOST --port PORT`."""

import argparse
import gc

_OBJECTS_BETWEEN_COLLECTIONS = 200_000
"""Python's default is 700. A start makes millions that stay, and searching them would take a quarter of its time."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--host", required=True)
    parser.add_argument("--port", type=int, required=True)
    given = parser.parse_args()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    import uvicorn

    application = "prefect.server.api.server:create_app"
    uvicorn.run(application, factory=True, host=given.host, port=given.port, lifespan="on", log_level="error")
    gc.freeze()  # or the exit would search them all once more


if __name__ == "__main__":
    main()
