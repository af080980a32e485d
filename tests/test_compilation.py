import os
import shutil
import subprocess
import sys
from pathlib import Path

import affgeom


def run(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr


def test_an_edit_to_a_callee_elsewhere_recompiles_and_says_so(tmp_path):
    package = tmp_path / "affgeom"
    package.mkdir()
    shutil.copy(Path(affgeom.__file__).with_name("_jit.py"), package)
    (package / "__init__.py").touch()
    header = "from affgeom._jit import kernel\n"
    (package / "outer.py").write_text(
        header + "from affgeom.inner import one\n@kernel\ndef f(): return one()\n"
    )

    def call():
        return run(
            "from affgeom.outer import f; print(f())", PYTHONPATH=str(tmp_path), PYTHONDONTWRITEBYTECODE="1"
        )

    for value in ("1", "2"):
        (package / "inner.py").write_text(header + f"@kernel\ndef one(): return {value}\n")
        output, messages = call()
        assert output == value and messages.count("compiling") == 1
        assert call() == (value, "")


def test_importing_loads_no_optional_library():
    loaded = set(run("import sys, affgeom; print(*sys.modules)")[0].split())
    assert "numba" in loaded and not loaded & {"matplotlib", "pandas", "pycolmap", "snakemake", "PIL"}
