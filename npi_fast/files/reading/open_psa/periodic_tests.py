"""The unavailability of a component that is tested periodically, in the format's three forms.

The component is working, failed unnoticed, or in repair. Each phase moves it among those states by
a matrix of chances, and a power of one period's matrix gives any number of periods.
"""

from collections.abc import Sequence

from gmpy2 import exp, expm1, mpfr, mpq

from npi_fast.files.reading.open_psa.arithmetic import Number

_MOST_TESTS = 10**18

# A row holds the chances to be working, failed and in repair. A matrix has one for each start.
Row = Sequence[Number]
Matrix = Sequence[Row]


def _moved(row: Row, matrix: Matrix) -> Row:
    return [row[0] * a + row[1] * b + row[2] * c for a, b, c in zip(*matrix, strict=True)]


def _then(first: Matrix, second: Matrix) -> Matrix:
    return [_moved(row, second) for row in first]


def _repeated(row: Row, matrix: Matrix, count: int) -> Row:
    while count:
        if count % 2:
            row = _moved(row, matrix)
        matrix, count = _then(matrix, matrix), count // 2
    return row


def _unrepaired(rate: Number, time: Number) -> Row:
    return exp(mpfr(-rate * time)), -expm1(mpfr(-rate * time)), 0


def _in_service(rate: Number, repair: Number, bad_restart: Number, time: Number) -> Matrix:
    # The chance that a repair ends in this time and no failure follows, for equal rates too.
    gap = abs(rate - repair)
    span = -expm1(mpfr(-gap * time)) / gap if gap else time
    restored = (1 - bad_restart) * repair * span * exp(mpfr(-min(rate, repair) * time))
    waiting, repaired, _ = _unrepaired(repair, time)
    return _unrepaired(rate, time), (0, 1, 0), (restored, repaired - restored, waiting)


def _periods(period: Number, first: Number, time: Number) -> tuple[int, Number]:
    """The number of whole periods since the first test, and the time since the latest."""
    count, rest = divmod(mpq(time - first), mpq(period))
    return int(count), rest


def with_instant_repair(rate: Number, period: Number, first: Number, time: Number) -> Number:
    """At the very time of a test, this is the value just before it."""
    since = time if time <= first else _periods(period, first, time)[1] or period
    return _unrepaired(rate, since)[1]


def with_instant_test(
    rate: Number, repair: Number, period: Number, first: Number, time: Number
) -> Number:
    return in_full(rate, 0, repair, period, first, 0, 0, 1, 1, 0, time)


def in_full(
    rate: Number,
    test_rate: Number,
    repair: Number,
    period: Number,
    first: Number,
    harm: Number,
    length: Number,
    is_available: Number,
    detection: Number,
    bad_restart: Number,
    time: Number,
) -> Number:
    if length > period:
        raise ValueError("a test must not be longer than the time between tests")
    if time <= first:
        return _unrepaired(rate, time)[1]
    count, since = _periods(period, first, time)
    if count > _MOST_TESTS:
        raise ValueError("the number of tests is past the limit of 1e18")

    def service(span: Number) -> Matrix:
        return _in_service(rate, repair, bad_restart, span)

    def passing(span: Number) -> Number:
        return (1 - harm) * _unrepaired(test_rate, span)[0]

    passed, found = passing(length), (0, 1 - detection, detection)
    restarted = (1 - bad_restart, bad_restart, 0)
    tested = _moved((passed, 1 - passed, 0), (restarted, found, found))
    test = tested, found, service(length)[2]  # one in repair is not tested
    row = _repeated(_unrepaired(rate, first), _then(test, service(period - length)), count)
    if since > length:
        return 1 - _moved(_moved(row, test), service(since - length))[0]
    return 1 - row[0] * passing(since) * is_available - row[2] * service(since)[2][0]
