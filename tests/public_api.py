"""The public names and signatures, and the rule by which they may grow.

``python -m tests.public_api`` adds what is new to the record, and never takes anything out.
"""

import importlib
import inspect
import json
import re
from pathlib import Path

RECORD = Path(__file__).parent / "data" / "public_api.json"
MODULES = [
    "skrobust",
    "skrobust.criteria",
    "skrobust.kernels",
    "skrobust.objectives",
    "skrobust.plot",
    "skrobust.problems",
]


def current():
    """Return the parameters of each public name; None for what is not called."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters_of(thing)
            if inspect.isclass(thing):
                found |= {f"{path}.{member}": each for member, each in members_of(thing).items()}
    return found


def members_of(kind):
    """Return the documented attributes, and the methods that this package defines."""
    section = re.search(r"Attributes\n-+\n(.*?)(\n\n\w+\n-+|\Z)", inspect.getdoc(kind), re.DOTALL)
    lines = re.findall(r"^(\w[\w, ]*) :", section[1], re.MULTILINE) if section else []
    members = dict.fromkeys(name for line in lines for name in line.split(", "))
    for base in kind.__mro__:
        for name in vars(base) if base.__module__.startswith("skrobust") else ():
            if name == "__call__" or not name.startswith("_"):
                members[name] = parameters_of(getattr(kind, name))
    # scikit-learn writes these into each estimator, and they are its own to change.
    return {name: each for name, each in members.items() if not re.match("set_.*_request", name)}


def parameters_of(thing):
    """Spell each parameter as ``name`` or ``name=default``, with ``*`` before the keywords."""
    if not callable(thing):
        return None
    signature = inspect.signature(thing)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    spelled = [str(each) for each in bare if each.kind is not each.KEYWORD_ONLY]
    keywords = [str(each) for each in bare if each.kind is each.KEYWORD_ONLY]
    return [*spelled, "*", *keywords] if keywords else spelled


def keeps_working(old, new):
    """Tell whether every call of the old signature means the same under the new one."""
    if old is None or new is None:
        return old == new
    (old_positional, old_keywords), (new_positional, new_keywords) = _split(old), _split(new)
    return (
        len(new_positional) == len(old_positional)
        # A parameter that was required may gain a default.
        and all(
            x in (y, y.partition("=")[0])
            for x, y in zip(old_positional, new_positional, strict=True)
        )
        and old_keywords <= new_keywords
        and all("=" in added for added in new_keywords - old_keywords)
    )


def broken(recorded, now):
    """Return the recorded names that are gone, or whose calls would break."""
    return [
        name
        for name, old in recorded.items()
        if not (name in now and keeps_working(old, now[name]))
    ]


def _split(parameters):
    end = parameters.index("*") if "*" in parameters else len(parameters)
    return parameters[:end], set(parameters[end + 1 :])


if __name__ == "__main__":
    recorded, now = json.loads(RECORD.read_text()), current()
    if names := broken(recorded, now):
        raise SystemExit(f"The record may only grow, but these would change: {names}")
    lines = [f"  {json.dumps(name)}: {json.dumps(now[name])}" for name in sorted(now)]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
