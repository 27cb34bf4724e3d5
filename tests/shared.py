"""Real tables and other programs' results, kept beside the checkout. Tests skip without them."""

import json
from pathlib import Path

import pandas as pd
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared_path(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"{name} is not beside this checkout")
    return path


def read_table(name, **options):
    return pd.read_csv(shared_path(name), **options)


def read_json(name):
    return json.loads(shared_path(name).read_text())
