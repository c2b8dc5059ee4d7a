"""DAPPER's side of `benchmarks.ensemble`. It runs in DAPPER's own environment and prints one line of JSON.

Usage: python dapper_lorenz96.py TWIN.npz OPTIONS_AS_JSON
"""

import json
import sys
from time import perf_counter

import dapper
import dapper.da_methods as methods
import dapper.mods as modelling
import dapper.tools.progressbar
import numpy as np
from dapper.mods.Lorenz96 import step
from dapper.tools.localization import nd_Id_localization


def main() -> None:
    twin, options = np.load(sys.argv[1]), json.loads(sys.argv[2])
    rows, size = twin["values"].shape
    dapper.tools.progressbar.disable_progbar = True
    dapper.set_seed(1)
    # As in DAPPER's own Lorenz96.sakov2008, whose local updates take two states at a time.
    localizer = nd_Id_localization((size,), (2,))
    model = modelling.HiddenMarkovModel(
        modelling.Operator(M=size, model=step, noise=0),
        modelling.Operator(**modelling.partial_Id_Obs(size, np.arange(size)), noise=1, localizer=localizer),
        modelling.Chronology(0.05, dko=1, Ko=rows - 1, BurnIn=0),
        modelling.GaussRV(mu=twin["start"], C=0.001),
    )
    if options["method"] == "enkf":
        method = methods.EnKF("Sqrt", N=options["members"], infl=options["inflation"])
    else:
        method = methods.LETKF(N=options["members"], infl=options["inflation"], loc_rad=options["radius"])
    began = perf_counter()
    method.assimilate(model, np.vstack([twin["start"], twin["truth"]]), twin["values"], liveplots=False)
    print(json.dumps({"seconds": perf_counter() - began, "errors": method.stats.err.rms.a.tolist()}))


if __name__ == "__main__":
    main()
