"""The check of a certificate. It imports nothing of the estimator."""

from pathlib import Path

from snsqkd.analysis.joint import checker
from snsqkd.files.errors import InputError
from snsqkd.files.outputs import PathLike
from snsqkd.files.text import read_text


def check_certificate(source: PathLike) -> list[str]:
    """Verify a certificate of one of our own bounds, photon number by photon number, and say what it proves.

    Args:
        source: A file that `Result.save_certificate` wrote. One that proves less than it claims raises `InputError`.

    Example:
        >>> import snsqkd
        >>> result = snsqkd.rate(snsqkd.load_scenario("long-haul", {"analysis.estimator": "joint"}))
        >>> result.save_certificate("certificate.json")
        >>> snsqkd.check_certificate("certificate.json")[0]
        'All 112 sets of weights meet the operator inequality.'
    """
    try:
        return checker.check(read_text(Path(source)).content)
    except checker.Rejected as fault:
        raise InputError(f"{source} is rejected: {fault}. Do not rely on its claims.") from None
