"""The HTTP application with no worker behind it, and small specs for tests of the ways in."""

from contextlib import contextmanager

import numpy as np
from fastapi.testclient import TestClient

from tamis.result import Series
from tamis_api.app import create_app
from tamis_worker.settings import Settings

LEVEL = {
    "states": ["level"],
    "observed": ["volume"],
    "parameters": {"q": 1469.1, "r": 15099},
    "initial": "level ~ normal(0, sqrt(1e7))",
    "transition": "level ~ normal(level, sqrt(q))",
    "observation": "volume ~ normal(level, sqrt(r))",
}
VOLUMES = [1120, 1160, 963, 1210, None, 1160, 813, 1230, 1370, 1140]


def level(rows=10, **changes):
    data = {"inline": {"year": list(range(1871, 1871 + rows)), "volume": VOLUMES[:rows]}, "time": "year"}
    return {"model": LEVEL, "data": data, "filter": {"particles": 1000}, "seed": 1, "ranks": 1} | changes


def twin(**simulation):
    return level(data={"simulate": {"steps": 20, **simulation}})


def series_of(mean, **more):
    mean = np.asarray(mean, float)
    names = [f"x[{k}]" for k in range(mean.shape[1])]
    quantiles = np.stack([mean - 1, mean + 1], axis=1)
    return Series(
        "filtered", np.arange(float(len(mean))), names, mean, np.ones_like(mean), [0.1, 0.9], quantiles, **more
    )


@contextmanager
def application(folder, url="http://127.0.0.1:8000", **settings):
    """Runs that it accepts stay queued."""
    with TestClient(create_app(Settings(data_dir=folder, **settings)), base_url=f"{url}/api/v1/") as http:
        yield http


def error_of(reply, status):
    """The error in `reply`, which must have the one shape that all errors have."""
    assert reply.status_code == status, reply.text
    error = reply.json()["error"]
    assert set(error) == {"code", "message", "problems"}
    return error
