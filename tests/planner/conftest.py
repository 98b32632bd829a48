import pytest

from d2dcache.common import compiler


@pytest.fixture(autouse=True)
def compiled(monkeypatch):
    """These problems are small, and would otherwise never reach the compiled kernels."""
    monkeypatch.setattr(compiler, "allowance_seconds", 0.0)
