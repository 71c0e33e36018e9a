import os
import shlex

import pytest

from tests.adapters.page import Ended, snippets

pytestmark = pytest.mark.slow


def test_the_snippet_follows_cmdstans_files_and_undoes_their_switching(service, reference, cli, tmp_path):
    (tmp_path / "output").symlink_to(reference / "sampler-output/cmdstan_k3")
    (snippet,) = snippets("CmdStan", "sh")
    environment = {**os.environ, "STREAMRELABEL_ADDRESS": service.address}
    followed = cli(*shlex.split(snippet.removeprefix("streamrelabel")), cwd=tmp_path, env=environment)
    assert followed.returncode == 0, followed.stderr
    Ended(service, "stan").assert_switching_is_undone()
