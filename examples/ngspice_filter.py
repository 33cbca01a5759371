"""Choose a resistor and a stock capacitor in ngspice, despite their tolerances and the load.

It needs ngspice (``apt-get install ngspice``). Give a path to keep a journal of the runs there.
"""

import sys

import numpy as np
from scipy import stats

from skrobust import CommandSimulator, Control, Noise, RobustSearch
from skrobust.objectives import NominalTheBest
from skrobust.problems import Problem

NETLIST = """\
A loaded low-pass filter at 1 kHz
V1 in 0 DC 0 AC 1
R1 in out {R}
C1 out 0 {C}
R2 out 0 {load}
.control
set numdgt=15
ac lin 1 1k 1k
print vm(out)
quit
.endc
.end
"""

factors = [
    Control("R", 1e3, 2e4, log=True, relative_error=stats.norm(0, 0.01)),
    Control(
        "C",
        levels=[10e-9, 15e-9, 22e-9, 33e-9, 47e-9],
        log=True,
        relative_error=stats.norm(0, 0.03),
    ),
    Noise("load", stats.lognorm(0.12, scale=2e4)),
]
objective = NominalTheBest(0.5)
ngspice = CommandSimulator(
    ["ngspice", "-b", "{input}"], template=NETLIST, parse=r"vm\(out\) = (\S+)", timeout=60
)


def closed_form(run):
    """Return the gain by circuit theory."""
    return 1 / np.hypot(1 + run["R"] / run["load"], 2 * np.pi * 1e3 * run["R"] * run["C"])


if __name__ == "__main__":
    journal = sys.argv[1] if len(sys.argv) > 1 else None
    search = RobustSearch(
        factors,
        ngspice,
        objective,
        n_runs=40,
        batch_size=2,
        n_jobs=2,
        journal=journal,
        random_state=0,
    ).fit()
    print(search.result_)

    truth = Problem("filter", factors, closed_form, objective, 40)
    disagreement = np.abs(search.y_ - closed_form(search.X_)).max()
    loss = truth.evaluate(search.result_.setting)["objective"].item()
    print(f"ngspice is within {disagreement:.1e} of the closed form.")
    print(f"The true loss is {loss:.4g}, and the least possible {truth.optimum.value:.4g}.")
    if not (disagreement < 1e-9 and loss < 1.05 * truth.optimum.value):
        raise SystemExit("The result does not match the closed form.")
