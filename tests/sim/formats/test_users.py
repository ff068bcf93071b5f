import pytest

from socialcache.errors import InputError
from socialcache.sim import read_communities, read_places


def test_places(saved):
    text = "Longitude;Latitude;User\n-77,01;38,89;ann\n;;nowhere\n"
    assert read_places(saved(text)) == {"ann": (38.89, -77.01)}


def test_communities(saved):
    assert read_communities(saved("community,user\nx,a\ny,a\nx,b\n")) == [{"a", "b"}, {"a"}]


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_places, "ann,1,2\n", "no header with the columns user, lat, lon"),
        (read_places, "user,lat,lon\nann,1,2\nann,1,3\n", "line 3: user 'ann' has a different"),
        (read_places, "user,lat,lon\n", "no places"),
        (read_communities, "community,user\n", "no communities"),
        (read_communities, "community,user\nx,\n", "line 2: a membership needs"),
    ],
)
def test_a_bad_table_gets_its_cause(saved, read, text, message):
    with pytest.raises(InputError, match=message):
        read(saved(text))
