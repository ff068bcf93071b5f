import dataclasses
import math
import pickle

import pytest

from socialcache import Hint


def test_a_hint_is_a_value():
    hint = Hint(3, age=2, size=10, upload=True)
    assert {hint, pickle.loads(pickle.dumps(hint))} == {dataclasses.replace(hint, boost=3.0)}
    assert hint != Hint(3)
    with pytest.raises(dataclasses.FrozenInstanceError):
        hint.boost = math.nan


@pytest.mark.parametrize("field", ["age", "size"])
@pytest.mark.parametrize("value", [-1, math.nan, math.inf])
def test_an_impossible_field_is_named(field, value):
    with pytest.raises(ValueError, match=field):
        Hint(**{field: value})
