"""What the island methods send on Lorenz-96 with 4,096 particles an island, and a projection to many cores.

The projection gives each island a core of its own. A row then takes one island's measured compute time, three
collectives of log2(cores) message latencies each, and the measured byte-hops spread evenly over the torus's links.
4,096 islands are too many to run here: their traffic is extrapolated as a power of the island count.
"""

import numpy as np

from benchmarks.common import LORENZ96, header, row, run, summary

PARTICLES_EACH, ROWS, SIDES = 4096, 30, (4, 8, 16)
# The network that the projection assumes.
LATENCY_SECONDS, LINK_BYTES_PER_SECOND, LINKS_PER_CORE = 2e-6, 1e9, 2
SUMMARY_BYTES = 8 * (4 + 2 * 40)  # that each island shares with all the others at each row


def projected_seconds(cores: int, compute: float, byte_hops: float) -> float:
    collectives = 3 * LATENCY_SECONDS * np.log2(cores) + cores * SUMMARY_BYTES / LINK_BYTES_PER_SECOND
    return float(compute + collectives + byte_hops / (cores * LINKS_PER_CORE * LINK_BYTES_PER_SECOND))


def main() -> None:
    spec = {"preset": "lorenz96", "data": {"simulate": LORENZ96["data"]["simulate"] | {"steps": ROWS}}}
    header("Method", "Islands", "kB per row", "Mean hops", "Compute per island and row, ms")
    projections = []
    for method in ("global", "hierarchical", "alps"):
        hops, compute = [], 0.0
        for side in SIDES:
            options = {
                "method": method,
                "islands": [side, side],
                "particles": PARTICLES_EACH * side**2,
                "resample_below": 1,
            }
            found = summary(run(spec | {"filter": options}))
            moved, compute = found["bytes_between_islands"], found["elapsed_s"] / ROWS / side**2
            hops.append(found["byte_hops"] / (ROWS - 1))
            row(method, side**2, moved / (ROWS - 1) / 1e3, found["byte_hops"] / moved, 1e3 * compute)
        far = float(np.exp(np.polyval(np.polyfit(np.log(np.square(SIDES)), np.log(hops), 1), np.log(4096))))
        projections.append(
            (method, 1000 * projected_seconds(256, compute, hops[-1]), 1000 * projected_seconds(4096, compute, far))
        )
    header("Projection, not measured: 1,000 rows", "256 cores, s", "4,096 cores, s")
    for each in projections:
        row(*each)


if __name__ == "__main__":
    main()
