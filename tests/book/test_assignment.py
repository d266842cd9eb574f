"""The lecturers' command, run exactly as the page gives it."""

import math
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from harness import BOOK, Run, run


@pytest.mark.skipif(not shutil.which("sh"), reason="the command is for a POSIX shell")
def test_each_student_gets_a_variant_with_the_right_answers(tmp_path):
    page = (BOOK / "lecturers.md").read_text(encoding="utf-8")
    (command,) = re.findall(r"(?s)```sh\n(for student.*?)```", page)
    shutil.copytree(BOOK / "solutions", tmp_path / "book/solutions")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(
        ["sh", "-ec", command], cwd=tmp_path, env=os.environ | {"PATH": path}, check=True
    )

    keys = {}
    for student in ("s01", "s02"):
        questions = (tmp_path / f"{student}-questions.md").read_text(encoding="utf-8")
        numbers = map(float, re.findall(r"\b\d+", questions.partition("\n\n")[0]))
        capital, rate, mean, percent, _ = numbers
        notebook = nbformat.read(tmp_path / f"{student}-answers.ipynb", as_version=4)
        key = keys[student] = Run(notebook).values("answers")
        ratio = 1 + percent / 100
        decay = (1 - 1 / ratio) / mean
        assert key["1. premium rate"] == pytest.approx(ratio * rate * mean)
        assert key["1. adjustment coefficient"] == pytest.approx(decay)
        assert key["2. ruin"] == pytest.approx(math.exp(-decay * capital) / ratio)
        assert key["2. required capital"] == pytest.approx(-math.log(0.005 * ratio) / decay)
        assert key["3. ruin, excess of loss"] < key["4. ruin, quota share"]
        assert key["5. ruin, Pareto"] > max(key["2. ruin"], key["5. ruin, Pareto, excess of loss"])
    assert len({key["2. ruin"] for key in keys.values()}) == 2
    assert run("solutions/assignment").values("answers") == keys["s01"]
