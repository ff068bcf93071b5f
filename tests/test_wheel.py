"""The wheel, built with a compiler and without one. The other tests run the plain source."""

import os
import pickle
import shutil
import subprocess
import sys
import zipfile
from importlib.util import find_spec
from modulefinder import ModuleFinder
from pathlib import Path

import pytest

from tests.support import unavailable

ROOT = Path(__file__).parent.parent
USE = """
from socialcache import AdaptiveSocialPolicy, Hint
from socialcache.core import compiled
cache = AdaptiveSocialPolicy(2)
assert all(cache.put(key, key, Hint(key)) for key in range(9)) and len(cache) == 2
print(compiled.AVAILABLE, flush=True)
"""
REPLAY = """
import inspect, random
from socialcache import Hint
from socialcache.policies.table import lookup
for name in ("adaptive", "socialcache", "lru-social", "geosocial-mixed"):
    rng, time = random.Random(0), 0
    cache = lookup(name).build(5000, abs, lambda: time)
    print(inspect.getdoc(type(cache)), inspect.signature(type(cache)))
    for time in range(20_000):
        key = int(rng.paretovariate(0.2)) % 5000
        if cache.get(f"{key}") is None:
            hint = Hint(key % 9, age=key, offset=key % 3 << 20)
            print(key, cache.put(f"{key}", key % 100, hint, selective=True))
"""


def python(*arguments, path=(), cwd=ROOT, **variables):
    env = os.environ | variables | {"PYTHONPATH": os.pathsep.join(map(str, path))}
    done = subprocess.run(
        [sys.executable, "-P", *arguments], cwd=cwd, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(folder, **variables):
    python("-m", "hatchling", "build", "--target", "wheel", "--directory", folder, **variables)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder)
    return folder


def version(folder):
    return python("-m", "socialcache", "--version", path=[folder], cwd=folder)


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    if not shutil.which("cc"):
        unavailable("install a C compiler to test the compiled policies")
    return install(tmp_path_factory.mktemp("compiled"), SOCIALCACHE_COMPILE="1")


def test_with_no_compiler_the_wheel_is_plain_python(tmp_path):
    folder = install(tmp_path, CC=str(tmp_path / "absent"))
    assert "plain Python" in version(folder)
    assert next(folder.glob("*.whl")).name.endswith("py3-none-any.whl")


def test_compiled_classes_evict_as_the_plain_ones_do(compiled):
    assert "compiled" in version(compiled)
    assert python("-c", REPLAY, path=[compiled]) == python("-c", REPLAY, path=[ROOT])


def test_a_cache_runs_on_the_compiled_form_unless_a_user_s_code_sees_its_entries(compiled):
    code = """
from socialcache.policies import ranked, table
class Own(ranked.RankedPolicy):
    def priority(self, entry): return 0
for cache in *(table.lookup(name).build(1) for name in ("adaptive", "bingo", "belady")), Own(1):
    print("_native" in type(cache.__store__).__module__)
"""
    assert python("-c", code, path=[compiled]).split() == ["True", "True", "True", "False"]


@pytest.mark.parametrize(
    "again",
    [
        "[sys.modules.pop(name) for name in list(sys.modules) if 'socialcache' in name]; exec(use)",
        "import _testcapi; assert not _testcapi.run_in_subinterp(use)",
    ],
    ids=["a second import", "a second interpreter"],
)
def test_the_plain_form_serves_where_the_compiled_one_is_taken(compiled, again):
    if "_testcapi" in again and not find_spec("_testcapi"):
        unavailable("use a Python that has its _testcapi module")
    code = f"import sys; use = {USE!r}; exec(use); first = cache; {again}; first[3] = 3"
    assert python("-c", code, path=[compiled]).split() == ["True", "False"]


def test_a_bundler_that_follows_imports_misses_nothing(compiled, tmp_path):
    finder = ModuleFinder([str(compiled)])
    finder.import_hook("socialcache")
    for name, module in finder.modules.items():
        if name.startswith("socialcache"):
            target = tmp_path / Path(module.__file__).relative_to(compiled)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(module.__file__, target)
    assert python("-c", USE, path=[tmp_path]) == "True\n"


def test_a_pickle_of_the_compiled_form_opens_in_the_plain_one(compiled):
    write = USE + "import pickle; print(pickle.dumps(cache).hex())"
    data = bytes.fromhex(python("-c", write, path=[compiled]).split()[1])
    assert pickle.loads(data)[8] == 8


@pytest.mark.timeout(900)
def test_compiled_classes_pass_their_tests_on_the_oldest_cachetools(compiled):
    oldest = os.environ.get("OLDEST_CACHETOOLS")
    if not oldest:
        unavailable("set OLDEST_CACHETOOLS to a folder that holds cachetools 5.3.0")
    path = [compiled, oldest]
    assert python("-c", "import cachetools; print(cachetools.__version__)", path=path) == "5.3.0\n"
    options = "--quiet", "--import-mode=append", "-o", "python_files=test_*.py on_traces.py"
    python("-m", "pytest", *options, "tests/policies", path=path)
