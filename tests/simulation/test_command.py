import json
import sys

import psutil
import pytest

from skrobust import CommandSimulator, run_simulator


@pytest.fixture
def python(tmp_path):
    def make(template, *arguments, parse=float, **options):
        command = [sys.executable, *(arguments or ["{input}"])]
        return CommandSimulator(command, template=template, parse=parse, folder=tmp_path, **options)

    return make


def test_numbers_keep_every_digit_and_a_good_run_leaves_nothing(python, tmp_path):
    values = [0.1 + 0.2, 1e-300, -123456789.123456789]
    assert run_simulator(python("print({R2/R1})"), {"R2/R1": values}, n_jobs=2).tolist() == values
    assert not list(tmp_path.iterdir())


def test_labels_stay_text_in_the_template_and_the_command(python, tmp_path):
    label, seen = f"007 {{x}}; touch {tmp_path}/made $(echo) '\"", []
    script = "import json, sys; print(json.dumps({'argv': sys.argv[1:], 'in': sys.stdin.read()}))"
    simulator = python(
        "{{{m}}} {x:.1e} {n}", "-c", script, "{m}", parse=lambda text: seen.append(text) or 1
    )
    simulator({"m": label, "x": 1234.0, "n": 3})
    assert json.loads(seen[0]) == {"argv": [label], "in": f"{{{label}}} 1.2e+03 3"}
    assert not list(tmp_path.iterdir())


def test_a_template_file_an_output_file_and_named_groups(python, tmp_path):
    deck = tmp_path / "deck.py"
    deck.write_text("open('out', 'w').write('a=0 b=0\\na={x} b=2')")
    simulator = python(deck, "deck.py", parse=r"a=(?P<a>\S+) b=(?P<b>\S+)", output_name="out")
    assert simulator({"x": 1.5}) == {"a": 1.5, "b": 2}


@pytest.mark.parametrize(
    ("template", "kind", "message"),
    [
        (
            "raise SystemExit('x' * 9999 + 'mesh {x} is bad')",
            RuntimeError,
            "exit code 1(.|\n)*mesh 1 is bad",
        ),
        ("print('diverged', {x})", ValueError, "cannot be parsed(.|\n)*diverged 1"),
    ],
)
def test_a_failure_keeps_the_folder_and_names_the_run(python, tmp_path, template, kind, message):
    with pytest.raises(kind, match=message) as caught:
        run_simulator(python(template), {"x": [1]})
    (folder,) = tmp_path.iterdir()
    assert str(folder) in str(caught.value)
    assert len(str(caught.value)) < 2500
    assert "run 0" in caught.value.__notes__[0]


def test_a_timeout_ends_the_whole_tree(python, tmp_path):
    template = """
import subprocess, sys, time
for is_apart in (False, True):
    nap = [sys.executable, "-c", "import time; time.sleep(600)"]
    print(subprocess.Popen(nap, start_new_session=is_apart).pid, flush=True)
time.sleep(600)
"""
    with pytest.raises(TimeoutError, match="more than 2 s"):
        python(template, timeout=2)({})
    pids = list(map(int, next(tmp_path.glob("*/stdout.log")).read_text().split()))
    assert len(pids) == 2
    _, left = psutil.wait_procs([psutil.Process(pid) for pid in pids if psutil.pid_exists(pid)], 1)
    assert all(process.status() == psutil.STATUS_ZOMBIE for process in left)


def test_mistakes_show_before_any_run(python, tmp_path):
    with pytest.raises(FileNotFoundError, match="'no-such-solver' was not found"):
        CommandSimulator("no-such-solver -b", template="", parse=float)
    with pytest.raises(ValueError, match="needs one group"):
        python("", parse="gain")
    with pytest.raises(ValueError, match=r"field \{x.real\}, which is none of the factors \['x'\]"):
        run_simulator(python("print({x.real})"), {"x": [1]})
    assert not list(tmp_path.iterdir())
    with pytest.warns(UserWarning, match=r"\['z'\] appear in neither"):
        run_simulator(python("print({x})"), {"x": [1], "z": [2]})
