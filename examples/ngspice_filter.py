"""Choose the parts of a Sallen-Key filter in ngspice, so that the fewest break its mask.

Each run returns the whole gain curve. It needs ngspice (``apt-get install ngspice``). Give a path
to keep a journal of the runs there.
"""

import sys

import numpy as np
import pandas as pd
from scipy import stats

from skrobust import CommandSimulator, Control, RobustSearch
from skrobust.objectives import OutOfSpec

NETLIST = """\
A Sallen-Key low-pass filter, with an ideal follower
V1 in 0 DC 0 AC 1
R1 in mid {R1}k
R2 mid plus {R2}k
C1 mid out {C1}n
C2 plus 0 {C2}n
E1 out 0 plus 0 1
.control
set numdgt=15
ac lin 200 20 4000
print vdb(out)
quit
.endc
.end
"""
ngspice = CommandSimulator(
    ["ngspice", "-b", "{input}"],
    template=NETLIST,
    parse=r"^\d+\t(?P<hertz>\S+)\t(?P<gain>\S+)",
    points="hertz",
    timeout=60,
)

resistor, capacitor = stats.norm(0, 0.01), stats.norm(0, 0.03)
factors = [
    Control("R1", 7, 14, relative_error=resistor),
    Control("R2", 7, 14, relative_error=resistor),
    Control("C1", 14, 26, relative_error=capacitor),
    Control("C2", 4, 9, relative_error=capacitor),
]

# Flat to 0.6 dB up to 1 kHz; down 12.5 dB from 3 kHz, and 17.5 dB at 4 kHz.
HERTZ = np.arange(20, 4001, 20)
floor = np.where(HERTZ <= 1000, -0.6, -np.inf)
ceiling = np.select([HERTZ <= 1000, HERTZ < 3000, HERTZ < 4000], [0.6, np.inf, -12.5], -17.5)
scrap = OutOfSpec(pd.Series(floor, HERTZ), pd.Series(ceiling, HERTZ), response="gain")


def closed_form(parts):
    """Return the gain by circuit theory, as parts by frequencies."""
    r1, r2, c1, c2 = (np.asarray(parts[factor.name])[:, None] for factor in factors)
    s = 2e-6j * np.pi * HERTZ  # per microsecond, which is a kilohm times a nanofarad
    return -20 * np.log10(np.abs(1 + s * c2 * (r1 + r2) + s**2 * r1 * r2 * c1 * c2))


def true_scrap(setting, n_parts=100_000):
    """Make many parts by the closed form, and count those outside the mask."""
    rng = np.random.default_rng(0)
    errors = {each.name: each.relative_error.rvs(n_parts, rng) for each in factors}
    gain = closed_form({name: setting[name] * (1 + error) for name, error in errors.items()})
    return ((gain < floor) | (gain > ceiling)).any(axis=1).mean()


if __name__ == "__main__":
    journal = sys.argv[1] if len(sys.argv) > 1 else None
    search = RobustSearch(
        factors, ngspice, scrap, n_runs=48, batch_size=12, n_jobs=2, journal=journal, random_state=0
    ).fit()
    print(search.result_)

    disagreement = np.abs(search.y_.to_numpy() - closed_form(search.X_)).max()
    stated, true = search.result_.value, true_scrap(search.result_.setting)
    print(f"ngspice is within {disagreement:.1e} dB of the closed form.")
    print(f"The scrap is stated as {stated:.2%}, and is {true:.2%} by the closed form.")
    if not (disagreement < 1e-9 and true / 1.5 < stated < 1.5 * true):
        raise SystemExit("The result does not match the closed form.")
