import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("page", ["README.md", "docs/imu.md", "docs/vehicles.md"])
def test_the_examples_give_unit_quaternions(page):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    names = {}
    exec("\n".join(examples), names)
    result = names.get("solution") or names.get("best") or names["track"]
    assert (result.quaternion**2).sum(axis=-1) == pytest.approx(1.0)
