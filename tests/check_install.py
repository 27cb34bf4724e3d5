"""Install skpoint as a stranger would, and run the README's example outside the checkout.

Usage: python tests/check_install.py wheel|git
"""

import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

WITHOUT_EXTRAS = """
import importlib.resources
import skpoint

assert "site-packages" in skpoint.__file__
assert (importlib.resources.files("skpoint") / "py.typed").is_file()
try:
    skpoint.plotting.plot_events([1.0, 2.0])
except ImportError as error:
    assert "[plot]" in str(error), error
else:
    raise AssertionError("Matplotlib came without its extra")
"""


def check(source, folder):
    venv.create(folder / "env", with_pip=True)

    def python(*arguments):
        subprocess.run([folder / "env/bin/python", *arguments], cwd=folder, check=True)

    if source == "wheel":
        python("-m", "pip", "wheel", "-q", "--no-deps", "-w", folder, ROOT)
        python("-m", "pip", "install", "-q", *folder.glob("skpoint-*.whl"))
    else:
        python("-m", "pip", "install", "-q", f"git+{ROOT.as_uri()}")
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    python("-W", "error::UserWarning", "-c", re.findall(r"```python\n(.*?)```", readme, re.S)[0])
    python("-c", WITHOUT_EXTRAS)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        check(sys.argv[1], Path(temporary))
