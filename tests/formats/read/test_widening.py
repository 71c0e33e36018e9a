"""Long tables that are read while they grow."""

import numpy as np
import pytest

from streamrelabel.errors import InputError
from streamrelabel.formats.read.growing import GrowingFile
from tests.formats import layouts
from tests.formats.reading import assert_holds, gather, read

RAW, _ = layouts.posterior()


def follow(path, text, step):
    """Return the chunks that came while the file grew, and those that came at its end."""
    file, live = GrowingFile(path), []
    with path.open("w") as growing:
        for at in range(0, len(text), step):
            print(text[at : at + step], end="", file=growing, flush=True)
            live += file.read()
    return live, list(file.finish())


def by_draw(table):
    return table.sort_values(
        [*table.filter(regex="[iI]teration|^draw"), *table.filter(regex="[cC]hain")], kind="stable"
    )


@pytest.mark.slow
@pytest.mark.parametrize("step", [97, 10**6])
@pytest.mark.parametrize(
    "layout", [layouts.ggmcmc, layouts.spread_draws, layouts.gather_draws, layouts.xarray_table]
)
def test_each_draw_is_given_once_it_has_all_its_rows(tmp_path, layout, step):
    live, last = follow(tmp_path / "a.csv", by_draw(layout(RAW)).to_csv(index=False), step)
    assert sum(len(chunk.logp) for chunk in last) <= 2
    assert_holds(gather(live + last), RAW)
    np.testing.assert_equal(gather(live + last), read(tmp_path / "a.csv"))


@pytest.mark.parametrize("step", [997, 10**6])
def test_a_table_in_the_order_of_its_variables_is_read_at_its_end(tmp_path, step):
    live, last = follow(tmp_path / "a.csv", layouts.ggmcmc(RAW).to_csv(index=False), step)
    assert not live
    assert_holds(gather(last), RAW)


def test_an_element_that_comes_late_is_refused(tmp_path):
    text = by_draw(layouts.ggmcmc(RAW)).to_csv(index=False) + "410,1,new,1\n420,1,new,1\n"
    with pytest.raises(InputError, match="later draws have other elements"), pytest.warns(match="lacks"):
        follow(tmp_path / "a.csv", text, 997)
