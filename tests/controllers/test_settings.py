import pickle

import numpy as np
import pytest

import spatialrc as src
from cases.loops import PAPER, TURN, spatial


@pytest.fixture(scope="module")
def designed():
    return src.design_rc(*PAPER, period=TURN, max_order=10, max_speed=10)


def test_replace_keeps_the_reasons_that_still_hold(designed):
    assert designed.replace(gain=designed.gain).explain() == designed.explain()
    limited = designed.replace(limit=3.0).explain()
    assert limited.endswith(designed.explain())
    assert limited.startswith("limit    3 command units")
    slower = designed.replace(limit=3.0).replace(gain=0.5).explain()
    assert "ZPETC" in slower and "3 command units" in slower
    assert "the fastest" not in slower and "Hz needed" not in slower
    assert "chosen before gain changed" in slower
    other = designed.replace(memory=src.GPMemory(src.PeriodicKernel())).explain()
    assert "equal priors" not in other and "noise is estimated" not in other


def test_a_text_of_ones_own_is_kept_until_something_is_replaced(designed):
    rc = designed.explained("tuned on the bench")
    assert rc.explain() == "tuned on the bench"
    assert "bench" not in rc.replace(gain=0.5).explain()


def test_a_controller_shows_as_a_table(designed):
    assert "orders 1 to 10" in repr(designed)
    assert "<td" in designed._repr_html_() and "the fastest" in designed._repr_html_()
    assert repr(pickle.loads(pickle.dumps(designed))) == repr(designed)
    rows = dict(line.split(None, 1) for line in repr(spatial(retention=0.9)).splitlines())
    assert (rows["retention"], rows["guard"]) == ("0.9", "off")
    assert "stride" not in rows


def test_a_convergence_table_says_what_its_columns_mean(designed):
    result = src.convergence(designed, *PAPER, speeds=np.arange(1, 11))
    for text in repr(result), result._repr_html_():
        assert "rate: the worst convergence factor per period" in text
    assert result._repr_html_().count("<tr>") == 11


def test_a_memory_that_updates_every_sample_warns_that_it_is_not_adaptive():
    with pytest.warns(src.DesignWarning, match="not adaptive") as caught:
        src.GPMemory(src.PeriodicKernel(), adaptive=True, update="sample")
    assert caught[0].filename == __file__
