"""Redraw the results of "Space-Filling Designs for Robustness Experiments" from skrobust.

Run as ``python examples/paper``. It needs the plot extra. docs/paper.md discusses the results.
"""

import argparse
from pathlib import Path

import arrays
import matplotlib.pyplot as plt
import noise_levels
import packing_line
import simulated

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path(__file__).parents[2] / "docs" / "figures")
parser.add_argument("--quick", action="store_true", help="few cases, only to show that it works")
arguments = parser.parse_args()
arguments.out.mkdir(parents=True, exist_ok=True)

for part in (arrays, noise_levels, simulated, packing_line):
    for name, figure in part.figures(arguments.quick):
        figure.savefig(arguments.out / f"paper_{name}.png", dpi=80)
        plt.close(figure)
print(f"The figures are in {arguments.out}.")
