import pytest

from socialcache.sim.formats.times import Times

MOMENT = 1716129000  # 2024-05-19 14:30 UTC


@pytest.mark.parametrize(
    "text",
    [
        "1716129000",
        "1716129000000",
        "1716129000000000000",
        "1.716129E+09",
        "1,716,129,000",
        "2024-05-19T14:30:00Z",
        "2024-05-19 16:30:00+02:00",
        "2024-05-19t14:30:00z",
        "2024-05-19 14:30:00 UTC",
        "2024/5/19 14:30",
        "20240519143000",
        "202405191430",
        "19.05.2024 14:30:00,000",
        "19/05/2024 14:30",
        "5/19/24 2:30 PM",
        "19/May/2024:09:00:00 -0530",
        "Sun, 19 May 2024 14:30:00 GMT",
        "May 19th, 2024 at 2:30 p.m.",
    ],
)
def test_spellings_of_one_moment(text):
    assert Times()(text) == MOMENT


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["01/02/2024"], "ambiguous"),
        (["13/02/2024", "02/14/2024"], "ambiguous"),
        (["1,234"], "ambiguous"),
        (["24-05-19"], "nor a date such as"),
        (["20240519", "20240599"], "mixes dates with numbers"),
        (["5", "2024-05-19"], "mixes dates with numbers"),
        (["2024-05-19", "5"], "mixes dates with numbers"),
        (["2024-02-30"], "neither"),
        (["2024-05-19 25:00"], "neither"),
        (["2024-05-19 14:30 EST"], "neither"),
        (["14:30"], "neither"),
        (["nan"], "neither"),
        ([""], "neither"),
        (["1e999"], "not a number"),
    ],
)
def test_what_cannot_be_known_is_refused(texts, cause):
    times = Times()
    for text in texts[:-1]:
        times(text)
    with pytest.raises(ValueError, match=cause):
        times(texts[-1])


@pytest.mark.parametrize(("proof", "meant"), [("31/01/2024", "02-01"), ("01/31/2024", "01-02")])
def test_an_earlier_date_settles_the_order(proof, meant):
    times = Times()
    times(proof)
    assert times("01/02/2024") == times(f"2024-{meant}")
