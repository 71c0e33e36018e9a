import re

from hypothesis import given
from hypothesis import strategies as st

from streamrelabel.layout.renaming import legal_names


@given(st.lists(st.text("a/_2", max_size=4), unique=True))
def test_names_end_up_legal_and_distinct_and_legal_ones_are_kept(names):
    chosen = legal_names(names, lambda name: re.sub("/", "_", name), reserved=["a"])
    assert len(set(chosen) - {"a"}) == len(names)
    for name, new in zip(names, chosen, strict=True):
        assert "/" not in new
        assert new == name or "/" in name or name == "a" or name.startswith("a_")
