"""The script that does one isolated run, in the folder that its parent made.

It imports nothing from this package, so that it starts quickly.
"""

import os
import pickle
import sys
import threading
from pathlib import Path


def _end_with_parent(pipe: int) -> None:
    os.read(pipe, 1)  # nothing is ever written, so this returns when the parent is gone
    if hasattr(os, "killpg"):
        os.killpg(0, 9)
    os._exit(1)


def main(folder: Path) -> None:
    """Leave the simulator's result or error in the folder."""
    threading.Thread(target=_end_with_parent, args=[os.dup(0)], daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    sys.path[:], job = pickle.loads((folder / "job").read_bytes())
    import cloudpickle  # only now is the parent's path in place

    try:
        simulator, run = pickle.loads(job)
        (folder / "started").touch()
        answer: tuple = simulator(run), None
    except (Exception, SystemExit) as error:
        answer = None, error
    try:
        pickle.loads(saved := cloudpickle.dumps(answer))
    except Exception:
        saved = pickle.dumps((repr(answer[0]), answer[1] and RuntimeError(repr(answer[1]))))
    (folder / "partial").write_bytes(saved)
    (folder / "partial").rename(folder / "answer")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
