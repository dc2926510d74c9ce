import pandas as pd
import pytest

from jaxcop import study


@pytest.fixture(scope="session")
def assert_same_rows():
    """Compare two folders bit for bit, reading the files as someone without jaxcop would."""

    def rows(folder):
        frame = pd.read_parquet(folder / "runs")
        return frame.sort_values(["problem", "solver", "seed"], ignore_index=True)

    def check(folder, expected):
        pd.testing.assert_frame_equal(rows(folder), rows(expected), check_exact=True)
        pd.testing.assert_frame_equal(study.load(folder), study.load(expected), check_exact=True)

    return check
