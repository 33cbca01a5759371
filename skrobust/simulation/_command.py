"""An external program as a simulator."""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from .._arguments import check_timeout
from .._typing import FilePath
from .._warn import warn
from . import _template
from ._outcome import judge
from ._processes import describe_exit, supervised

_TAIL_BYTES = 1000


class CommandSimulator:
    """Fill in a template, run a program on it in a fresh folder, and parse what it prints.

    Parameters
    ----------
    command : list of str, or str
        The program and its arguments. No shell sees them. ``{input}`` stands for the filled-in
        file, and ``{name}`` for a factor. The program starts in the run's folder, so give other
        files by absolute paths.
    template : str or pathlib.Path
        The input's text, or a file that holds it. ``{name}`` becomes that factor's value, in
        full precision unless a format follows, as in ``{name:10.3e}``. Double a brace that the
        program needs. The result is saved in the run's folder, and is the standard input too.
    parse : callable or str
        Takes the output's text, and returns a number or a mapping of names to numbers. Or a
        regular expression, whose last match has the number in its one group, or the responses in
        named groups.
    timeout : float, default=None
        The seconds after which the program and all that it started are ended.
    input_name : str, default=None
        The name of the filled-in file: that of the template's file, or else "input.txt".
    output_name : str, default=None
        A file that the program writes, to parse in place of its standard output.
    folder : str or path, default=None
        Where to make the runs' folders; the system's temporary folder if None. A failed run's
        folder is kept, and named in its error.

    Examples
    --------
    >>> import sys
    >>> from skrobust import CommandSimulator
    >>> square = CommandSimulator(
    ...     [sys.executable, "{input}"], template="print('area', {side} ** 2)", parse="area (.+)"
    ... )
    >>> square({"side": 1.5})
    2.25
    """

    def __init__(
        self,
        command: str | Sequence[FilePath],
        *,
        template: FilePath,
        parse: Callable[[str], Any] | str | re.Pattern,
        timeout: float | None = None,
        input_name: str | None = None,
        output_name: str | None = None,
        folder: FilePath | None = None,
    ) -> None:
        self.command, self.template = _read_command(command), _read_template(template)
        self.parse = parse if callable(parse) else _read_pattern(parse)
        self.timeout, self.output_name = check_timeout(timeout), output_name
        self.input_name = input_name or (
            "input.txt" if isinstance(template, str) else Path(template).name
        )
        self.folder = None if folder is None else Path(folder).resolve()

    def __repr__(self) -> str:
        return f"CommandSimulator({self.command!r})"

    def __call__(self, run: Mapping[str, Any]) -> Any:
        """Do one run.

        Parameters
        ----------
        run : mapping
            The factors' values, by name.

        Returns
        -------
        float or dict
            The response, or the responses by name.
        """
        values, text = dict(run), _template.fill(self.template, dict(run))
        if self.folder:
            self.folder.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="skrobust-run-", dir=self.folder))
        (folder / self.input_name).write_bytes(text.encode(errors="surrogateescape"))
        fields = {"input": folder / self.input_name} | values
        arguments = [_template.fill(each, fields, strict=False) for each in self.command[1:]]
        self._execute([self.command[0], *arguments], folder)
        response = self._response(folder)
        shutil.rmtree(folder, ignore_errors=True)
        return response

    def _check_inputs(self, names: Sequence[str]) -> None:
        """Before any run, refuse a field that is no factor, and point out a factor in no field."""
        used = _template.fields(self.template, names)
        used = used.union(*(_template.fields(each, names, strict=False) for each in self.command))
        if unused := [name for name in names if name not in used]:
            warn(
                f"The columns {unused} appear in neither the template nor the command, so they "
                "have no effect. Add their fields, or leave them out."
            )

    def _execute(self, command: list[str], folder: Path) -> None:
        # Files, unlike pipes, neither fill up nor wait for a child that is left running.
        with (
            (folder / self.input_name).open("rb") as stdin,
            (folder / "stdout.log").open("wb") as stdout,
            (folder / "stderr.log").open("wb") as stderr,
            supervised(command, cwd=folder, stdin=stdin, stdout=stdout, stderr=stderr) as process,
        ):
            try:
                code = process.wait(self.timeout)
            except subprocess.TimeoutExpired:
                raise TimeoutError(
                    self._report(f"took more than {self.timeout} s", folder)
                ) from None
        if code:
            raise RuntimeError(self._report(describe_exit(code), folder))

    def _response(self, folder: Path) -> Any:
        output = folder / (self.output_name or "stdout.log")
        try:
            text = output.read_text(encoding="utf-8-sig", errors="replace")
            result = self.parse(text) if callable(self.parse) else _match(self.parse, text)
            outcome = judge(result, 0)
            if outcome.cause:
                raise outcome.cause
        except Exception as error:
            problem = f"gave output that cannot be parsed ({type(error).__name__}: {error})"
            raise ValueError(self._report(problem, folder) + _tail(output)) from error
        return outcome.response

    def _report(self, problem: str, folder: Path) -> str:
        program = Path(self.command[0]).name
        return f"{program} {problem}. Its files are kept in {folder}.{_tail(folder / 'stderr.log')}"


def _read_command(command: Any) -> list[str]:
    words = shlex.split(command, posix=os.name != "nt") if isinstance(command, str) else command
    words = [words] if isinstance(words, os.PathLike) else words
    if not (isinstance(words, Sequence) and words):
        raise TypeError(f"command must be a list, such as ['ngspice', '-b']; got {command!r}.")
    program = shutil.which(os.path.expanduser(words[0]))
    if program is None:
        raise FileNotFoundError(
            f"The program {str(words[0])!r} was not found, or is not executable. Install it, put "
            "it on the PATH, or give its full path."
        )
    return [os.path.abspath(program), *map(str, words[1:])]


def _read_template(template: Any) -> str:
    if isinstance(template, os.PathLike):  # as bytes, so that line ends and code pages survive
        return Path(template).read_bytes().decode(errors="surrogateescape")
    if not isinstance(template, str):
        raise TypeError(f"template must be text or a pathlib.Path, got {template!r}.")
    if "{" not in template and os.path.isfile(template):
        raise ValueError(f"template is text to fill in. For a file, pass Path({template!r}).")
    return template


def _read_pattern(parse: Any) -> re.Pattern:
    if not isinstance(parse, str | re.Pattern):
        raise TypeError(f"parse must be a function or a regular expression, got {parse!r}.")
    pattern = re.compile(parse, re.MULTILINE) if isinstance(parse, str) else parse
    if not pattern.groupindex and pattern.groups != 1:
        raise ValueError(f"parse={parse!r} needs one group around the number, or named groups.")
    return pattern


def _match(pattern: re.Pattern, text: str) -> Any:
    matches = list(pattern.finditer(text))
    if not matches:
        raise ValueError(f"nothing matches {pattern.pattern!r}")
    named = {name: float(value) for name, value in matches[-1].groupdict("nan").items()}
    return named or float(matches[-1][1])


def _tail(path: Path) -> str:
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _TAIL_BYTES))
        text = file.read().decode(errors="replace").strip()
    return f"\n{path.name} ends:\n{text}" if text else ""
