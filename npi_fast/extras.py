"""Naming the extra that a feature needs."""


def missing_extra(purpose: str, package: str, extra: str) -> ImportError:
    return ImportError(
        f"{purpose} needs {package}. Install it with: python -m pip install {package} "
        f'(npi-fast lists it as the extra "{extra}")'
    )
