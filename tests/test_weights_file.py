import pytest

from socialcache import Weights
from socialcache.errors import InputError
from socialcache.weights_file import load_weights, parse_weights, save_weights

VERSION_1 = "version = 1\nsocial = 90.0\nsize = 50.5\ndistance = 0.05\n"


def test_a_version_1_file_opens(tmp_path):
    path = tmp_path / "a=b.toml"
    path.write_text(VERSION_1, encoding="utf-16")
    assert load_weights(path) == parse_weights(str(path)) == Weights(90, 50.5, 0.05)


def test_what_is_saved_loads(tmp_path):
    weights = Weights(1 / 3, 0, 2e-7)
    save_weights(weights, tmp_path / "weights.toml")
    assert load_weights(tmp_path / "weights.toml") == weights


def test_an_argument_may_leave_weights_out():
    assert parse_weights(" Size = 2 ") == Weights(size=2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("social = 1", "must begin with 'version = 1'"),
        ("version = 2", "not version 2"),
        ("version = 1\nsocial = true", "must be a number"),
        ("version = 1\nsocial = nan", "must be a number"),
        ("version = 1\nsocail = 1", "unknown weight 'socail'"),
        ("version = 1\nsocial = 1,5", "line 2"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, text, cause):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=f"bad.toml: .*{cause}"):
        load_weights(tmp_path / "bad.toml")


@pytest.mark.parametrize(
    "text", ["social=x", "social=1,5", "social=1,social=2", "size=inf", "a=1", "5"]
)
def test_a_bad_argument_is_refused(text):
    with pytest.raises(InputError):
        parse_weights(text)
