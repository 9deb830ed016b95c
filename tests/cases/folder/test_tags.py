import pytest

from cases.folder.tags import read_tags
from flowsheet_lib.support.files.dialect import Dialect


def test_a_range_is_a_level_and_a_bias_a_difference(tmp_path):
    (tmp_path / "tags.csv").write_text(
        "tag,quantity,unit,sigma,low,high,largest_bias\nTI1,stock.temperature,°C,1,32 °F,212 °F,9 °F\n", "utf-8"
    )
    tag = read_tags(tmp_path / "tags.csv", None, Dialect())[0]["TI1"]
    assert tag.limits == pytest.approx((0, 100), abs=1e-9)
    assert tag.measurement.largest_bias == pytest.approx(5)
