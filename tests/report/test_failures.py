"""A report says how runs failed, and keeps their messages to itself."""

import re
import warnings
from functools import partial

import numpy as np
import pandas as pd

from skrobust import Campaign, Control, MaxProLHD, Noise, make_report
from skrobust.objectives import Constraint, Cost, Mean

FACTORS = [Control("x", 0, 1), Noise("z", levels=[-1, 0, 1])]
SECRET = "KEY-4711 in /home/alice"
KINDS = {
    f"RuntimeError: no licence {SECRET}": "failed: RuntimeError",
    f"TimeoutError: solver took more than 9 s. Its files are kept in {SECRET}.": "failed: timeout",
    f"RuntimeError: solver ended with exit code 3. {SECRET}\n{SECRET}": "failed: exit code 3",
    f"RuntimeError: solver was killed by signal 9 (Killed). {SECRET}": "failed: signal 9",
    f"The sheet says 'failed, {SECRET}'.": "failed",
    f"alice: {SECRET}": "failed",
}


def price(setting, licence):
    return setting["x"]


def test_only_the_kind_of_a_failure_is_in_the_page():
    X = MaxProLHD(FACTORS, n_runs=24, random_state=0).generate()
    y = pd.Series(np.where(X.index < len(KINDS), np.nan, X["x"] + X["z"]))
    y.attrs["failures"] = dict(enumerate(KINDS))
    limit = Constraint(Cost(partial(price, licence=SECRET)), upper=-1)
    campaign = Campaign(FACTORS, Mean(), constraints=[limit], n_runs=24, progress=False)
    with warnings.catch_warnings(action="ignore"):
        campaign.tell(X, y)
        html = make_report(campaign).html
    assert re.findall(r"<td>[a-z ]+; (failed.*?)</td>", html) == list(KINDS.values())
    assert re.findall(".{0,80}(?:KEY-4711|/home/alice)", html) == []
