"""Compile twins of the store and the orders with mypyc, as a wheel is built.

They go in ``socialcache._native``, beside the plain modules, which are never replaced. Without a C
compiler there are none. Set SOCIALCACHE_COMPILE=0 to skip the compiler, or 1 to fail if it does.
An editable install is never compiled, as its twins would hide every edit.
"""

import ast
import os
import shutil
import subprocess
import sys
import tempfile
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

MODULES = [
    "core.expiry",
    "core.labels",
    "core.learning.candidates",
    "core.learning.ghosts",
    "core.learning.history",
    "core.learning.model",
    "core.learning.scales",
    "core.order",
    "core.queue",
    "core.ranked",
    "core.store",
    "policies.adaptive",
    "policies.bingo",
    "policies.lru_social",
    "policies.social",
]
NATIVE = "socialcache._native"

# mypyc keeps its modules' state in C globals, which would carry one interpreter's objects into
# another. So this module is imported first, and refuses to be imported again.
ONCE = """
#include <Python.h>

static int claim(PyObject *module) {
    static int claimed = 0;
    if (!claimed++) return 0;
    PyErr_SetString(PyExc_ImportError, "the compiled classes load once in a process");
    return -1;
}

static PyModuleDef_Slot slots[] = {
    {Py_mod_exec, claim},
#ifdef Py_GIL_DISABLED
    {Py_mod_gil, Py_MOD_GIL_NOT_USED},
#endif
    {0, NULL},
};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "once", .m_slots = slots};

PyMODINIT_FUNC PyInit_once(void) { return PyModuleDef_Init(&definition); }
"""


class CompileHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="socialcache-build-"))
        choice = os.environ.get("SOCIALCACHE_COMPILE")
        if version == "editable" or choice == "0":
            return
        if subprocess.run([sys.executable, __file__], cwd=self._folder).returncode:
            if choice == "1":
                raise RuntimeError("the policies could not be compiled")
            self.app.display_warning("The policies could not be compiled, so they stay Python.")
            return
        for path in (self._folder / NATIVE.replace(".", "/")).rglob("*"):
            if path.name.endswith((".py", EXTENSION_SUFFIXES[0])):
                build_data["force_include"][str(path)] = path.relative_to(self._folder).as_posix()
        build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)


def twin_source(name: str) -> str:
    """Return a module without its cache class, or its imports of modules that have no twin."""
    source = Path(__file__).parent.joinpath("socialcache", *name.split(".")).with_suffix(".py")
    text = source.read_text(encoding="utf-8")
    lines, package = text.split("\n"), f"socialcache.{name}".rpartition(".")[0]
    for node in ast.parse(text).body:
        if isinstance(node, ast.ImportFrom) and node.level:
            imported = resolve_name("." * node.level + (node.module or ""), package)
            unwanted = imported.removeprefix("socialcache.") not in [*MODULES, "hint"]
        else:
            unwanted = isinstance(node, ast.ClassDef) and node.name.endswith("Policy")
        if unwanted:  # Blank lines keep the numbers in a traceback right.
            lines[node.lineno - 1 : node.end_lineno] = [""] * (node.end_lineno - node.lineno + 1)
    return "\n".join(lines)


def write(path: str, text: str = "") -> str:
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text, encoding="utf-8")
    return path


def compile_here() -> None:
    from mypyc.build import mypycify
    from setuptools import Extension, setup

    root = NATIVE.replace(".", "/")
    sources = [write(f"{root}/{name.replace('.', '/')}.py", twin_source(name)) for name in MODULES]
    for folder in {folder for source in sources for folder in Path(source).parents[:-1]}:
        write(f"{folder}/__init__.py")
    shutil.copy(Path(__file__).parent / "socialcache/hint.py", "socialcache")
    write(f"{root}/hint.py", "from ..hint import Hint as Hint\n")
    extensions = mypycify(sources, group_name=f"{NATIVE}.all", debug_level="0")
    if sys.platform != "win32":
        for extension in extensions:
            # A fused multiply-add rounds otherwise than Python does, and would change evictions.
            extension.extra_compile_args.append("-ffp-contract=off")
            if sys.platform == "linux":  # Lets the compiler inline one function in another.
                extension.extra_compile_args.append("-fno-semantic-interposition")
    extensions.append(Extension(f"{NATIVE}.once", [write("once.c", ONCE)]))
    setup(packages=[], ext_modules=extensions, script_args=["--quiet", "build_ext", "--inplace"])
    for source in sources:
        os.remove(source)
    # Every import is written out, so that a tool that bundles a program can follow it.
    lines = ["import sys", "from . import once, hint, all__mypyc"]
    lines += [f"import {NATIVE}.{name}" for name in MODULES]
    lines += [
        f"MODULES = {{f'socialcache.{{n}}': sys.modules[f'{NATIVE}.{{n}}'] for n in {MODULES}}}"
    ]
    write(f"{root}/__init__.py", "\n".join(lines) + "\n")


if __name__ == "__main__":
    compile_here()
