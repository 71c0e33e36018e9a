import subprocess
import sys
from dataclasses import fields

from streamrelabel.keywords import ModelKeywords, RunKeywords
from streamrelabel.options import OPTIONS, Criteria


def test_the_keywords_that_type_checkers_see_are_the_options():
    criteria = {field.name for field in fields(Criteria)}
    assert {"components", *RunKeywords.__annotations__} == OPTIONS.keys()
    assert {"components", *ModelKeywords.__annotations__} == OPTIONS.keys() - criteria


def test_the_flags_are_made_without_waiting_for_numpy():
    script = "import sys, streamrelabel.cli.options; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["False"]
