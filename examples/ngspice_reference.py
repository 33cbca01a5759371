"""Size a bandgap reference in ngspice, which is trimmed at 25 °C and must hold from -40 to 125.

It needs ngspice (``apt-get install ngspice``).
"""

from scipy import stats

from skrobust import Adjustment, CommandSimulator, Condition, Control, Noise, RobustSearch
from skrobust.objectives import NominalTheBest

NETLIST = """\
A Kuijk bandgap cell with a four-bit trim, and a buffer that gives millivolts
.model diode npn is='1e-16*{saturation}' bf=200
R1 cell a {R}k
R2 cell b {R}k
R3 b c '1k*(1-0.004*{trim})'
Q1 a a 0 diode
Q2 c c 0 diode 8
B1 cell 0 V='1.5+tanh(1e3*(v(a)-v(b)+{offset}m))'
E1 out 0 cell 0 '1000*{gain}'
.nodeset v(cell)=1.2 v(a)=0.7 v(b)=0.7
.options temp={T} reltol=1e-8
.control
op
print v(out)
quit
.endc
.end
"""
ngspice = CommandSimulator(
    ["ngspice", "-b", "{input}"], template=NETLIST, parse=r"v\(out\) = (?P<v>\S+)", timeout=60
)
factors = [
    Control("R", 8, 10, unit="kΩ"),
    Control("gain", 0.98, 1.04),
    Noise("saturation", stats.lognorm(0.15)),
    Noise("offset", stats.norm(0, 0.3), unit="mV"),
    Condition("T", -40, 125, unit="°C"),
    Adjustment("trim", -8, 7, step=1, target=1200, at={"T": 25}),
]
search = RobustSearch(
    factors, ngspice, NominalTheBest(1200), n_runs=60, batch_size=5, units="mV", random_state=0
)

if __name__ == "__main__":
    best = search.fit().result_
    print(best)
    print(search.model_.adjust(best, {"saturation": [0.8, 1.2], "offset": [0.3, -0.3]}))
